import numpy as np
import pytest
from gnuradio.knoma.channels import Chirps, MultiUserChannel, Pulses, Tone, UserChannel
from hypothesis import given, settings
from hypothesis import strategies as st

RATE = 1e6


def frequencies(samples):
    return np.angle(samples[1:] * samples[:-1].conj()) / (2 * np.pi) * RATE


def test_a_tone_has_its_level_and_frequency():
    samples = Tone(20, -123e3).samples(5000, RATE, first=10**10)
    np.testing.assert_allclose(np.abs(samples), 10, rtol=1e-5)
    np.testing.assert_allclose(frequencies(samples), -123e3, atol=1)


def test_an_unnamed_frequency_lies_anywhere_in_the_band():
    drawn = [frequencies(Tone().samples(2, RATE, seed=s, band=4e5))[0] for s in range(300)]
    counts, _ = np.histogram(drawn, 4, (-2e5, 2e5))
    assert counts.sum() == 300 and counts.min() > 50
    swept = [frequencies(Chirps().samples(2100, RATE, seed=s, band=2e5)) for s in range(30)]
    assert 9e4 < np.abs(swept).max() < 1.001e5


def test_chirps_sweep_their_band_without_a_jump_in_phase():
    samples = Chirps(10, 2e5).samples(1024 * 50, RATE)
    np.testing.assert_allclose(np.abs(samples) ** 2, 10, rtol=1e-5)
    found = frequencies(samples)
    counts, _ = np.histogram(found, 10, (2e5 - 62_501, 2e5 + 62_501))
    assert counts.sum() == len(found)
    np.testing.assert_allclose(counts, len(found) / 10, rtol=0.03)
    assert np.median(np.diff(found)) == pytest.approx(125e3 / 1024, rel=1e-3)
    assert np.std(found[::1024]) > 25e3  # each sweep starts anywhere


def test_pulses_have_their_level_duty_and_period_and_are_white():
    samples = Pulses(20, 0.05, 6e-3).samples(600_000, RATE, seed=3)
    is_on = samples != 0
    assert is_on.mean() == pytest.approx(0.05, rel=0.005)
    np.testing.assert_allclose(np.diff(np.flatnonzero(is_on[1:] & ~is_on[:-1])), 6000, atol=1)
    on = samples[is_on]
    assert np.mean(np.abs(on) ** 2) == pytest.approx(100, rel=0.03)
    assert np.mean(np.abs(on) ** 4) == pytest.approx(2 * 100**2, rel=0.08)
    assert np.abs(np.fft.ifft(np.abs(np.fft.fft(on)) ** 2)[1:]).max() < 0.03 * 100 * len(on)


@settings(max_examples=30)
@given(
    st.sampled_from([Tone(), Chirps(period=3e-6), Chirps(), Pulses(duty=0.4), Pulses(duty=0)]),
    st.integers(0, 15_000),
    st.integers(0, 2**63),
)
def test_any_piece_is_that_of_the_whole(interferer, cut, seed):
    whole = interferer.samples(15_000, RATE, seed=seed)
    start = interferer.samples(cut, RATE, seed=seed)
    end = interferer.samples(15_000 - cut, RATE, first=cut, seed=seed)
    np.testing.assert_allclose(np.r_[start, end], whole, atol=1e-5)


def test_two_of_a_kind_in_a_channel_are_independent():
    channel = MultiUserChannel([UserChannel()], RATE, interferers=[Pulses(-10, duty=1)] * 2)
    assert np.var(channel.push(np.zeros((20_000, 1)))) == pytest.approx(0.2, rel=0.05)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [Tone(float("inf"))], "level_db of the tone must be finite"),
        (lambda: [Tone(0, 6e5)], "hold only ±500000 Hz"),
        (lambda: [Chirps(0, 4.5e5)], "reaches 512500 Hz"),
        (lambda: [Chirps(bandwidth=-1)], "bandwidth of the chirps"),
        (lambda: [Pulses(duty=5)], "duty of the pulses must be from 0 to 1"),
        (lambda: [Pulses(period=1e-6)], "two samples or more"),
        (Tone, "pass a list of Tone"),
    ],
)
def test_bad_interferers_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        MultiUserChannel([UserChannel()], RATE, interferers=make())
