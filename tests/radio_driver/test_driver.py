"""The virtual radio, through GNU Radio's UHD and Soapy blocks."""

import contextlib
import json
import os
import pickle
import subprocess
from pathlib import Path

import numpy as np
import pytest
import virtual_air
from gnuradio.knoma import virtual_radio
from gnuradio.knoma.channels.tdl import PROFILES
from scipy import signal, special, stats

SCENES = Path(__file__).with_name("scenes.py")
RATE, CARRIER = 1e6, 915e6


@pytest.fixture
def play(tmp_path):
    def play(scene, **options):
        virtual_air.run(SCENES, scene, tmp_path / "air", json.dumps(options))
        return pickle.loads((tmp_path / "air.pickle").read_bytes())

    return play


def decibels(samples):
    return 10 * np.log10(np.mean(abs(samples) ** 2) + 1e-30)


def expected_tones(frequencies, level, count, tx, rx):
    """What theory says is sampled, when both ends start at time 0."""
    fast_tx, fast_rx = (1 + end.get("ppm", 0) * 1e-6 for end in (tx, rx))
    delay, phase, gain, path = (
        tx.get(key, 0) + rx.get(key, 0) for key in ("delay", "phase", "gain", "path_gain")
    )
    t = np.arange(count) / (rx.get("rate", RATE) * fast_rx)
    offset = tx.get("carrier", CARRIER) * fast_tx - rx.get("carrier", CARRIER) * fast_rx
    sent = np.exp(2j * np.pi * np.outer((t - delay) * fast_tx, frequencies)).sum(axis=1)
    mixer = np.exp(2j * np.pi * offset * (t - rx.get("delay", 0)) + 1j * phase)
    return level * 10 ** ((gain + path) / 20) * sent * mixer


@pytest.mark.parametrize(("sender", "listener"), [("uhd", "soapy"), ("soapy", "uhd")])
def test_tones_arrive_as_theory_says(play, sender, listener):
    frequencies = [-410e3, 3e3, 170e3, 420e3]
    tx = {"api": sender, "ppm": 13, "lo": 2e6, "gain": 20, "path_gain": -23, "delay": 2.3e-6}
    receivers = [
        {"api": listener, "ppm": -8, "lo": -3e6, "gain": 5, "phase": 1, "delay": 0.45e-6},
        {"api": listener, "rate": 2e6, "carrier": CARRIER + 300e3, "path_gain": -2},
    ]
    heard = play(
        "tones", frequencies=frequencies, level=0.1, count=200_000, tx=tx, receivers=receivers
    )
    for (samples, _), rx in zip(heard, receivers, strict=True):
        truth = expected_tones(frequencies, 0.1, len(samples), tx, rx)
        assert decibels((samples - truth)[200:]) < decibels(truth) - 60


def test_a_receiver_hears_only_its_own_band(play):
    receivers = [{"carrier": CARRIER + 1.1e6}, {"carrier": CARRIER + 500e3}, {"rate": 250e3}]
    (far, _), (half, _), (narrow, _) = play(
        "tones", frequencies=[-300e3, 0, 300e3], level=0.2, count=5000, tx={}, receivers=receivers
    )
    assert not far.any()
    spectrum = abs(np.fft.fft(half[1000:2000])) / 1000  # a bin is 1 kHz
    assert spectrum[-200] == pytest.approx(0.2, rel=1e-3)
    assert spectrum[200] < 2e-4  # where the tone at -300 kHz would fold to
    assert decibels(narrow[200:] - 0.2) < -70


def test_converters_round_and_clip(play):
    receivers = [{}, {"gain": 20}, {"path_gain": -80}]
    (plain, _), (loud, _), (faint, _) = play(
        "tones", frequencies=[1e3], level=2, count=3000, tx={}, receivers=receivers
    )
    sent = 2 * np.exp(2j * np.pi * np.arange(3000) / 1000)
    clipped = np.clip(sent.view(float), -1, 1)
    np.testing.assert_allclose(plain.view(float), clipped, atol=1 / 32767)
    np.testing.assert_allclose(loud.view(float), np.clip(10 * clipped, -1, 1), atol=10 / 32767)
    assert set(np.round(faint.real * 32767, 3)) == set(range(-3, 4))


def test_noise_is_white_gaussian_and_seeded(play):
    noisy = {"noise": -40, "gain": 10}
    first, _ = play("listen", count=100_000, seed=1, **noisy)
    again, _ = play("listen", count=100_000, seed=1, api="soapy", **noisy)
    other, _ = play("listen", count=100_000, seed=2, **noisy)
    np.testing.assert_array_equal(first, again)
    assert decibels(first) == pytest.approx(-30, abs=0.1)
    assert np.mean(abs(first) ** 4) / 1e-6 == pytest.approx(2, abs=0.1)
    for unrelated in (other, np.roll(first, 1), first.conj()):
        assert abs(np.vdot(first, unrelated)) < 0.02 * np.vdot(first, first).real


def test_an_lo_offset_moves_the_leakage(play):
    receivers = [{"lo_leakage": -20, "lo": lo} for lo in (0, 100e3, 2e6)]
    receivers.append({"lo_leakage": -20, "api": "soapy", "dc_removal": True})
    (centred, _), (moved, _), (gone, _), (removed, _) = play(
        "tones", frequencies=[0], level=0, count=1000, tx={}, receivers=receivers
    )
    np.testing.assert_allclose(centred, 0.1, atol=1e-4)
    np.testing.assert_allclose(moved, 0.1 * np.exp(0.2j * np.pi * np.arange(1000)), atol=1e-4)
    assert not gone.any()
    assert not removed.any()


def test_an_external_reference_removes_the_oscillators_error(play):
    tx, rx = ({"ppm": ppm, "drift": 300 * ppm, "reference": "external"} for ppm in (30, -30))
    [(samples, _)] = play("tones", frequencies=[0], level=0.5, count=1000, tx=tx, receivers=[rx])
    np.testing.assert_allclose(samples, 0.5, atol=1e-4)


COMB = np.arange(-8, 9) * 50e3  # whole cycles in 20 samples


def responses(samples):
    """(times, frequencies): the gains of the comb's tones, every 20 samples."""
    return np.fft.fft(samples[200:].reshape(-1, 20))[:, np.arange(-8, 9)] / 20 / 0.01


def correlation(first, second):
    return np.vdot(second, first) / np.linalg.norm(first) / np.linalg.norm(second)


def test_fading_has_the_statistics_of_its_profile(play):
    """300 cycles of Doppler, so a correlation has a standard error of about 0.02."""
    receivers = [{"tdl": tdl, "delay_spread": 1e-6, "doppler": 500} for tdl in "ABCDEC"]
    heard = play(
        "tones", frequencies=COMB.tolist(), level=0.01, count=600_000, tx={}, receivers=receivers
    )
    gains = [responses(samples) for samples, _ in heard]
    for tdl, gain in zip("ABCDE", gains, strict=False):
        delays, powers_db = np.transpose(PROFILES[tdl])
        powers = 10 ** (powers_db / 10) / np.sum(10 ** (powers_db / 10))
        direct = powers[0] if tdl in "DE" else 0
        assert decibels(gain) == pytest.approx(0, abs=0.3)
        for lag in (10, 25, 38, 60, 100):
            angle = 2 * np.pi * 500 * lag * 20 / RATE
            jakes = (1 - direct) * special.j0(angle) + direct * np.exp(0.7j * angle)
            assert correlation(gain[lag:], gain[:-lag]) == pytest.approx(jakes, abs=0.06)
        for lag in (1, 3, 6, 10):
            spectrum = powers @ np.exp(-2j * np.pi * lag * 50e3 * delays * 1e-6)
            assert correlation(gain[:, lag:], gain[:, :-lag]) == pytest.approx(spectrum, abs=0.06)
        scale = np.sqrt((1 - direct) / 2)
        rice = stats.rice(np.sqrt(direct) / scale, scale=scale)  # Rayleigh without a direct path
        assert stats.kstest(abs(gain[::10]).ravel(), rice.cdf).statistic < 0.03
    assert abs(correlation(gains[2], gains[5])) < 0.1


def test_a_pair_has_one_channel_in_both_directions_which_the_seed_and_the_time_fix(play, tmp_path):
    def hear(tx, *receivers):
        (tmp_path / "air").unlink(missing_ok=True)
        comb = {"frequencies": COMB.tolist(), "level": 0.01, "count": 20_000}
        return [samples for samples, _ in play("tones", **comb, tx=tx, receivers=receivers)]

    one = {"name": "one", "tdl": "A", "delay_spread": 1e-7, "doppler": 30}
    other = {"name": "other", "tdl": "E", "delay_spread": 1e-5, "doppler": 70}
    there, reseeded, alone = hear(one, other, {**other, "seed": 1}, {"name": "third"})
    lossy = {**one, "overflow_every": 5000, "overflow_samples": 3000}
    (back,) = hear(other, lossy)
    n = np.arange(12_000)
    assert decibels(back[n] - there[n + n // 5000 * 3000]) < decibels(there) - 50
    assert decibels(reseeded - there) > decibels(there) - 15
    # Both ends' Dopplers add, and the direct path, which is of the longer profile, has 0.7 of it.
    turned = correlation(there[3000:], there[2000:-1000])
    assert np.angle(turned) / (2 * np.pi) * 1000 == pytest.approx(70, abs=10)
    assert abs(correlation(alone[3000:], alone[2000:-1000])) > 0.95


def test_phase_noise_and_drift_belong_to_each_oscillator(play):
    tx = {"linewidth": 300, "drift": 900}
    receivers = [{}, {"api": "soapy", "delay": 1e-4}, {"linewidth": 700}, {"drift": 400}]
    heard = play("tones", frequencies=[0], level=0.5, count=300_000, tx=tx, receivers=receivers)
    (plain, _), (late, _), (noisy, _), (drifting, _) = heard
    np.testing.assert_allclose(late[200:], plain[100:-100], atol=2e-4)
    t = np.arange(len(plain)) / RATE
    np.testing.assert_allclose(drifting, plain * np.exp(-1j * np.pi * 400 * t**2), atol=2e-4)
    for samples, linewidth in ((plain, 300), (noisy, 1000)):
        np.testing.assert_allclose(abs(samples[100:]), 0.5, atol=1e-3)
        phases = np.unwrap(np.angle(samples * np.exp(-1j * np.pi * 900 * t**2)))
        for lag in (20, 300):  # A Wiener process: Gaussian steps, whose variance grows with time.
            steps = np.diff(phases[100::lag]) / np.sqrt(2 * np.pi * linewidth * lag / RATE)
            assert np.mean(steps**2) == pytest.approx(1, abs=0.02 + 4 * np.sqrt(2 / len(steps)))
            assert stats.kstest(steps, "norm").pvalue > 1e-3
            assert abs(correlation(steps[1:], steps[:-1])) < 4 / np.sqrt(len(steps))


def test_a_senders_drift_raises_its_carrier(play):
    tx = {"drift": 1e4}
    [(samples, _)] = play("tones", frequencies=[0], level=0.5, count=50_000, tx=tx, receivers=[{}])
    truth = 0.5 * np.exp(1j * np.pi * 1e4 * (np.arange(50_000) / RATE) ** 2)
    np.testing.assert_allclose(samples, truth, atol=1e-4)


def test_interferers_have_their_levels_and_shapes(play):
    receivers = [
        {"tone": -30, "tone_frequency": -123e3, "gain": 10},
        {"tone": -20, "tone_frequency": 600e3, "chirps": -20, "chirps_frequency": -600e3},
        {"chirps": -20, "chirps_frequency": 200e3},
        {"pulses": -20, "pulses_duty": 0.1, "pulses_period": 2e-3},
    ]
    (tone, _), (outside, _), (chirps, _), (pulses, _) = play(
        "tones", frequencies=[0], level=0, count=100_000, tx={}, receivers=receivers
    )
    truth = 0.1 * np.exp(-2j * np.pi * 0.123 * np.arange(100_000))
    np.testing.assert_allclose(tone, truth, atol=1e-4)
    assert not outside.any()

    np.testing.assert_allclose(abs(chirps), 0.1, atol=1e-4)
    hertz = np.angle(chirps[1:] / chirps[:-1]) * RATE / (2 * np.pi)
    assert (hertz.min(), hertz.max()) == pytest.approx((137.5e3, 262.5e3), abs=500)
    assert np.median(hertz[50:] - hertz[:-50]) == pytest.approx(125e3 * 50 / 1024, rel=0.01)

    is_on = pulses.reshape(-1, 2000).any(axis=0)
    assert np.count_nonzero(is_on) == 200 and np.count_nonzero(is_on != np.roll(is_on, 1)) == 2
    assert decibels(pulses[pulses != 0]) == pytest.approx(-20, abs=0.2)
    _, density = signal.welch(pulses, nperseg=16, return_onesided=False, detrend=False)
    assert density.max() < 1.3 * density.min()


def on_antennas(play, senders, count, *receivers, level=0.1):
    """Samples (channels, count) and each channel's time tags, for each receiver."""
    receivers = [{"channels": list(range(rx["antennas"])), **rx} for rx in receivers]
    heard = play("on_antennas", senders=senders, level=level, count=count, receivers=receivers)
    return [(np.array([row for row, _ in each]), [tags for _, tags in each]) for each in heard]


def test_channels_start_together_and_stay_aligned_through_overflows(play):
    lossy = {"antennas": 8, "overflow_every": 7000, "overflow_samples": 1234, "clock": 50}
    (late, times), (prompt, _) = on_antennas(
        play, {"tx": 1e3}, 20_000, lossy, {**lossy, "api": "soapy"}
    )
    assert times == [pytest.approx({0: 50.1, 7000: 50.108234, 14_000: 50.116468}, abs=1e-9)] * 8
    n = np.arange(20_000)
    truth = 0.1 * np.exp(2j * np.pi * (n + n // 7000 * 1234) / 1000)
    for samples in (late, prompt):
        gains = samples[:, 100:] / truth[100:]
        np.testing.assert_allclose(gains[0], 1, atol=1e-3)
        np.testing.assert_allclose(gains / gains[:, :1], 1, atol=1e-3)
        np.testing.assert_allclose(abs(gains), 1, atol=1e-3)
        assert abs(gains[:, 0].mean()) < 0.8  # Each has its own phase.


def test_each_antenna_has_its_own_noise_gain_phase_and_fault(play):
    rx = {"antennas": 6, "correlation": 1, "noise": -50, "tone": -30, "tone_frequency": -7e3}
    rx |= {"noise1": -30, "gain2": -6, "phase2": 2, "fault3": "dead", "fault4": "unplugged"}
    [(samples, _)] = on_antennas(play, {"tx": 1e3}, 20_000, {**rx, "gain5": 50})
    n = np.arange(20_000)
    signal = 0.1 * np.exp(2j * np.pi * n / 1000) + 10**-1.5 * np.exp(-14j * np.pi * n / 1000)
    noise = samples[[0, 1, 2, 4]] - np.outer([1, 1, 10**-0.3 * np.exp(2j), 0], signal)
    assert [decibels(row) for row in noise] == pytest.approx([-50, -30, -56, -50], abs=0.15)
    assert np.abs(np.corrcoef(noise) - np.eye(4)).max() < 0.03
    assert not samples[3].any()
    assert np.mean(abs(samples[5].real) > 0.9999) > 0.9


def test_each_channel_needs_its_own_tuning_and_any_can_be_opened_alone(play):
    same = {"antennas": 2, "correlation": 1, "phase1": 1, "gain": 6}
    receivers = {**same, "tuned": 1}, {**same, "tuned": 1, "lo": 2e6}, {**same, "channels": [1]}
    (ungained, _), (unshifted, _), (second, _) = on_antennas(play, {"tx": 0}, 1000, *receivers)
    loud = 0.1 * 10**0.3
    np.testing.assert_allclose(ungained[:, -1], [loud, 0.1 * np.exp(1j)], atol=1e-4)
    np.testing.assert_allclose(unshifted[:, -1], [loud, 0], atol=1e-4)
    np.testing.assert_allclose(second[:, -1], [loud * np.exp(1j)], atol=1e-4)


def test_antennas_fade_with_the_correlation_that_is_set(play):
    """600 cycles of Doppler are worth some 1,400 independent draws."""
    moving = {"antennas": 3, "api": "soapy", "tdl": "C", "doppler": 1000, "rate": 1e5}
    receivers = [{**moving, "correlation": each} for each in (0, 0.7)]
    heard = on_antennas(play, {"tx": 0}, 60_000, *receivers)
    for (samples, _), each in zip(heard, (0, 0.7), strict=True):
        gains = samples[:, 100:] / 0.1
        expected = each ** abs(np.arange(3) - np.arange(3)[:, None])
        assert np.abs(gains @ gains.conj().T / gains.shape[1] - expected).max() < 0.1
        for gain in gains:
            assert stats.kstest(abs(gain[::10]) ** 2, "expon").statistic < 1.63 / 1400**0.5
            for lag in (15, 38, 60):
                jakes = special.j0(2 * np.pi * 1000 * lag / 1e5)
                assert correlation(gain[lag:], gain[:-lag]) == pytest.approx(jakes, abs=0.1)


def test_without_fading_each_sender_has_its_own_phase_on_each_antenna(play):
    """12 senders and 7 steps, so a correlation has a standard error of 0.06 to 0.11."""
    senders = {f"tx{k}": 1e3 * k for k in range(1, 13)}
    receivers = [{"antennas": 8, "api": "soapy", "correlation": each} for each in (0, 0.8)]
    heard = on_antennas(play, senders, 40_000, *receivers, level=0.05)
    for (samples, _), each in zip(heard, (0, 0.8), strict=True):
        gains = np.fft.fft(samples[:, -1000:])[:, 1:13] / 1000 / 0.05
        np.testing.assert_allclose(abs(gains), 1, atol=1e-2)
        steps = gains[1:] * gains[:-1].conj()
        assert steps.mean() == pytest.approx(each, abs=0.25 - each / 8)
        assert np.abs(steps.mean(axis=1)).min() < 0.95


def test_a_radio_with_two_channels_each_way_sends_timed_bursts(play):
    for samples, times in play("two_each_way"):
        assert times == {0: pytest.approx(0.1)}
        np.testing.assert_allclose(
            abs(samples), np.repeat([0, 0.5, 0], [3000, 100, 1900]), atol=1e-4
        )


def test_streams_that_a_usrp_would_refuse_are_refused(play):
    second, three, _, four_antennas, now, mute = play("refusals_of_streams")
    assert "all receive channels in one source" in second
    assert "as on a B210" in three and four_antennas is None
    assert "cannot stream now" in now
    assert "only channel 0 radiates" in mute


def test_an_air_file_of_the_older_layout_starts_afresh(play, tmp_path):
    (tmp_path / "air").write_bytes(b"knoma air 1\n".ljust(16, b"\0") + b"\xff" * 10_000)
    play("send_and_leave", count=500)
    samples, _ = play("listen", count=600)
    np.testing.assert_allclose(samples, np.repeat([0.5, 0], [500, 100]), atol=1e-4)


def test_integer_samples_pass_unchanged(play):
    values = [0, 1, -1, 32767, -32767, 1234]
    assert play("integers", values=values) == values


@pytest.mark.parametrize(("leak", "level"), [("off", 0), (-20, 0.01)])
def test_a_radio_hears_itself_only_through_its_leak(play, leak, level):
    own = {"name": "both", "self_gain": leak, "path_gain": -30, "delay": 1e-3, "phase": 2}
    own |= {"tdl": "C", "doppler": 100, "linewidth": 1000, "drift": 1e4}
    samples, _, _ = play("bursts", times=[None], length=100, count=5000, tx=own, rx=own)
    np.testing.assert_allclose(samples, np.repeat([level, 0], [100, 4900]), atol=1e-4)


def test_overflows_lose_samples_and_say_when(play):
    rx = {"overflow_every": 7000, "overflow_samples": 1234, "clock": 50}
    [(samples, times)] = play(
        "tones", frequencies=[1e3], level=0.5, count=20_000, tx={}, receivers=[rx]
    )
    assert times == pytest.approx({0: 50, 7000: 50.008234, 14_000: 50.016468}, abs=1e-9)
    n = np.arange(20_000)
    truth = 0.5 * np.exp(2j * np.pi * (n + n // 7000 * 1234) / 1000)
    np.testing.assert_allclose(samples, truth, atol=1e-4)


def test_an_overflow_on_request(play):
    assert np.count_nonzero(abs(play("requested_overflow")) > 0.25) == 5000 - 1200


def test_a_stalled_reader_overflows_in_real_time(play):
    times = play("stalled_reader")
    last = max(times)
    assert (times[last] - times[0]) * 4e6 - last > 2**18


def test_timed_bursts_start_on_time_and_late_ones_are_dropped(play):
    # The second is in the past, and the fourth falls inside the third.
    times = [1000.01, 999.0, 1000.05, 1000.052, 1000.3]
    samples, stamps, events = play(
        "bursts", times=times, length=10_000, count=400_000, tx={"clock": 1000}, rx={"clock": 3}
    )
    truth = np.zeros(400_000)
    for start, level in ((10_000, 0.1), (50_000, 0.3), (300_000, 0.5)):
        truth[start : start + 10_000] = level
    np.testing.assert_allclose(samples, truth, atol=1e-4)
    assert stamps == {0: 3}
    assert sorted(events) == ["burst_ack"] * 3 + ["time_error"] * 2


def test_a_burst_follows_its_own_radios_clock(play):
    samples, _, _ = play(
        "bursts", times=[0.5], length=100, count=510_000, tx={"ppm": 100}, rx={"ppm": -20}
    )
    assert np.argmax(abs(samples) > 0.05) == round(0.5e6 * (1 - 20e-6) / (1 + 100e-6))


@pytest.mark.parametrize("api", ["uhd", "soapy"])
def test_untimed_bursts_follow_each_other(play, api):
    samples, _, _ = play(
        "bursts", times=[None] * 4, length=50_000, count=250_000, tx={"api": api}, rx={}
    )
    np.testing.assert_allclose(samples, np.repeat([0.1, 0.2, 0.3, 0.4, 0], 50_000), atol=1e-4)


def test_a_stream_that_runs_dry_underflows(play):
    assert play("underflow")[0] == "underflow"


def test_lockstep_air_keeps_what_nobody_has_heard(play):
    play("send_and_leave", count=5000)
    samples, _ = play("listen", count=6000)
    np.testing.assert_allclose(samples, np.repeat([0.5, 0], [5000, 1000]), atol=1e-4)


def test_blocks_with_the_same_arguments_are_one_radio(play):
    assert play("settings") == {
        "at opening": 7,
        "same radio": 100,
        "other radio": 0,
        "after a pulse": 5,
        "carriers": [CARRIER] * 3,
        "gain": 12,
        "rate": 2e6,
    }


def test_bad_arguments_are_refused(play, tmp_path):
    precious = tmp_path / "notes.txt"
    precious.write_text("not air")
    cases = {
        "unknown argument 'pmm'": {"pmm": 2},
        "ppm must be a number": {"ppm": "2x"},
        "noise must be a number": {"noise": "nan"},
        "delay must be a number from 0": {"delay": -1e-6},
        "seed must be a whole number": {"seed": 0.5},
        "tdl must be A, B, C, D, E or off, not 'CD'": {"tdl": "CD"},
        "such as tdl=C": {"doppler": 10},
        "delay_spread must be a number from 0 to 1e-05": {"tdl": "C", "delay_spread": 300},
        "linewidth must be a number from 0": {"linewidth": -1},
        "pulses_duty must be a number from 0 to 1": {"pulses": -20, "pulses_duty": 5},
        "tone_frequency needs a level in dBFS, such as tone=-30": {"tone_frequency": 1e3},
        "antennas must be a number from 1 to 8": {"antennas": 9},
        "correlation must be a number from 0 to 1": {"correlation": -0.5},
        "unknown argument 'noise2'; with antennas=2": {"antennas": 2, "noise2": -30},
        "fault0 must be none, dead or unplugged": {"fault0": "clipping"},
        "pace must be realtime or lockstep": {"pace": "fast"},
        "give all the same pace": {"pace": "realtime"},
        "not an air file": {"air": str(precious)},
        "No such file or directory": {"air": str(tmp_path / "absent" / "air")},
    }
    for api in ("uhd", "soapy"):
        errors = play("refusals", cases=[{**case, "api": api} for case in cases.values()])
        for expected, error in zip(cases, errors, strict=True):
            assert expected in error
    assert precious.read_text() == "not air"


def test_devices_answer_every_beacon_while_one_is_killed_and_restarted(tmp_path):
    """Four processes, each receiving and sending. The first reply is due 3 ms after the beacon."""
    lags = {3000: 2, 5000: -2, 7000: 1}  # samples: ppm
    heard = {lag: [] for lag in lags}
    with contextlib.ExitStack() as stack:

        def start(scene, **options):
            arguments = SCENES, scene, tmp_path / "air", json.dumps(options)
            return stack.enter_context(virtual_air.start(*arguments, stdout=subprocess.PIPE))

        def device(lag):
            return start("device", lag=lag, ppm=lags[lag], clock=lag, delay=5e-6)

        def await_replies(lag, count):
            wanted = len(heard[lag]) + count
            while len(heard[lag]) < wanted:
                beacon, after = map(int, base.stdout.readline().split())
                # The path's delay counts twice, and each end rounds to a whole sample.
                [sender] = [each for each in lags if abs(after - 10 - each) <= 1]
                heard[sender].append(beacon)

        base = start("base")
        devices = {}
        for lag in lags:
            devices[lag] = device(lag)
            await_replies(lag, 5)
        devices[5000].kill()
        devices[5000].wait()
        await_replies(3000, 20)
        device(5000)
        while len(heard[5000]) == heard[5000][-1] - heard[5000][0] + 1:
            await_replies(3000, 1)
        await_replies(5000, 10)

    breaks = {lag: np.count_nonzero(np.diff(beacons) != 1) for lag, beacons in heard.items()}
    assert breaks == {3000: 0, 5000: 1, 7000: 0}


def test_arguments_and_environment():
    args = virtual_radio.uhd_args(Path("/a b/air"), ppm=-1.5)
    assert args == "type=soapy,driver=knoma_virtual,air=/a b/air,ppm=-1.5"
    for bad in ("a,b", "a=b", "", "air "):
        with pytest.raises(ValueError, match="cannot be a device argument"):
            virtual_radio.soapy_args(bad)
    once = virtual_radio.environment({"SOAPY_SDR_PLUGIN_PATH": "/mine"})
    paths = once["SOAPY_SDR_PLUGIN_PATH"].split(os.pathsep)
    assert paths == ["/mine", str(virtual_radio.plugin_path())]
    assert virtual_radio.environment(once) == once
