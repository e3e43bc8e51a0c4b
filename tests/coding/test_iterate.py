"""The loop of detection and decoding: when it stops, and what it does with a better estimate."""

import numpy as np
from air import gaussian
from gnuradio import knoma
from gnuradio.knoma.coding.iterate import Stopping, iterate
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
    without_user_2 = seen(heard(0.01, [1, 1, 0]), 0.01)
    got = iterate(CODED, DETECTOR, without_user_2, Stopping(6), wanted=np.array([0]))
    assert got.rounds.tolist() == [1, 1]
    assert got.ok.tolist() == [[True, True, False]] * 2


def test_a_better_estimate_keeps_a_stalled_frame_going():
    y, stalls = heard(0.01, [1, 1, -1]), []

    def reestimate(feedback, has_stalled):
        stalls.append(has_stalled)
        return seen(y, 0.01, [1, 1, -1]) if has_stalled else None

    got = iterate(CODED, DETECTOR, seen(y, 0.01), Stopping(6, 1.01), reestimate=reestimate)
    assert stalls == [False, True]
    assert np.array_equal(got.payloads, PAYLOADS)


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
