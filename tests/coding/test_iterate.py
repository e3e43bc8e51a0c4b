"""The loop of detection and decoding: when it stops, and what it does with a better estimate."""

import numpy as np
import pytest
from air import gaussian
from gnuradio import knoma
from gnuradio.knoma.coding import Feedback
from gnuradio.knoma.coding.iterate import Stopping, alternate, iterate
from gnuradio.knoma.detection.observation import checked_observation

SCHEME = knoma.Scheme("I3")
CODED, DETECTOR = knoma.CodedScheme(SCHEME, knoma.Code(8)), knoma.Detector(SCHEME)
PAYLOADS = np.random.default_rng(0).integers(256, size=(2, 3, 8), dtype=np.uint8)


def heard(noise_var, gains=1):
    y = CODED.modulate(PAYLOADS) * gains
    return y + gaussian(np.random.default_rng(1), y.shape) * np.sqrt(noise_var)


def seen(y, noise_var, user_gains=None):
    return checked_observation(SCHEME, y, noise_var, user_gains, None, None, None)


def test_a_hopeless_frame_takes_all_rounds_unless_it_may_stall():
    noise = np.repeat([0.01, 100], CODED.blocks)
    both = seen(heard(noise[:, None]), noise)
    assert iterate(CODED, DETECTOR, both, Stopping(6)).rounds.tolist() == [1, 6]
    # Orthogonal users learn nothing from each other, so the second round repeats the first.
    assert iterate(CODED, DETECTOR, both, Stopping(6, 1.01)).rounds.tolist() == [1, 2]


def test_a_frame_ends_with_its_wanted_packets():
    y, got = heard(0.01, [1, 1, 0]), Feedback(CODED, 2)
    alternate(got, lambda _: DETECTOR.llr(y, 0.01), Stopping(6), wanted=np.array([0]))
    assert got.rounds.tolist() == [1, 1]
    assert got.ok.tolist() == [[True, True, False]] * 2


@pytest.mark.parametrize(("patience", "rounds", "is_decoded"), [(1, 2, False), (2, 3, True)])
def test_patience_waits_for_a_better_estimate(patience, rounds, is_decoded):
    y, got = heard(0.01, [1, 1, -1]), Feedback(CODED, 2)

    def detect(feedback):
        return DETECTOR.llr(y, 0.01, user_gains=[1, 1, -1 if feedback.rounds[0] > 1 else 1])

    alternate(got, detect, Stopping(6, 1.01, patience))
    assert got.rounds.tolist() == [rounds] * 2
    assert np.array_equal(got.payloads, PAYLOADS) == is_decoded


@pytest.mark.parametrize("constellation", ["bpsk", "qpsk", "8psk", "16qam"])
def test_soft_symbols_are_the_moments_of_the_priors(constellation):
    scheme = knoma.Scheme("I3", constellation)
    feedback, bits = Feedback(knoma.CodedScheme(scheme, CODED.code)), scheme.bits_per_symbol
    feedback.update(np.random.default_rng(2).normal(scale=3, size=feedback.priors.shape))
    labels = (np.arange(2**bits)[:, None] >> np.arange(bits)[::-1]) & 1
    chances = np.exp(feedback.priors.astype(float) @ labels.T)
    chances /= chances.sum(axis=-1, keepdims=True)
    mean, variance = feedback.soft_symbols()
    assert np.abs(mean).max() > 0.3
    np.testing.assert_allclose(mean, chances @ scheme.points, atol=1e-3)
    np.testing.assert_allclose(
        variance + abs(mean) ** 2, chances @ abs(scheme.points) ** 2, atol=1e-3
    )


def test_receive_takes_a_noise_variance_for_each_block():
    noise = np.repeat([0.01, 100], CODED.blocks)
    got = CODED.receive(DETECTOR, heard(noise[:, None]), noise)
    assert got.ok.tolist() == [[True] * 3, [False] * 3]


def test_receive_calls_a_subclass_as_a_user_would():
    class Watching(knoma.Detector):
        def llr(self, blocks, variance, **known):
            assert (variance, known["user_gains"].shape) == (0.25, (3,))
            return super().llr(blocks, variance, **known)

    got = CODED.receive(Watching(SCHEME), heard(0.25), 0.25, user_gains=np.ones(3))
    assert got.ok.all()
