"""`gains` that hold for runs of blocks."""

import tracemalloc

import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.channels import FadingChannel
from gnuradio.knoma.detection.ep import engines
from gnuradio.knoma.simulation import Case, trials
from gnuradio.knoma.simulation.trials import build_trials
from reference import gaussian, random_labels


def faded(scheme, runs, noise_var):
    random = np.random.default_rng(0)
    gains = gaussian(random, (len(runs), scheme.num_res, scheme.num_users)).repeat(runs, axis=0)
    labels = random_labels(random, scheme, sum(runs))
    y = np.einsum("nmk,nk->nm", gains * scheme.pattern.matrix(), scheme.points[labels])
    return labels, y + gaussian(random, y.shape, noise_var), gains


def test_long_runs_are_factorised_once_and_lmmse_stays_exact(monkeypatch):
    calls, real = [], engines.dense_spectrum
    monkeypatch.setattr(engines, "dense_spectrum", lambda m: calls.append(1) or real(m))
    scheme, users = knoma.Scheme("S63"), [5, 2]
    _, y, gains = faded(scheme, [1, 2, 40, 30, 1, 1, 50, 1], 2)
    llrs = knoma.Detector(scheme, "lmmse", users=users).llr(y, 2, gains=gains)
    assert len(calls) == 3
    matrices = gains * scheme.pattern.matrix()
    adjoints = matrices.conj().swapaxes(1, 2)
    errors = np.linalg.inv(adjoints @ matrices / 2 + np.eye(63))
    means = (errors @ adjoints @ y[..., None] / 2)[..., 0]
    sizes = np.abs(
        (means / errors.diagonal(axis1=1, axis2=2).real)[:, users, None].copy().view(float)
    )
    np.testing.assert_allclose(np.sort(np.abs(llrs)), np.sort(8**0.5 * sizes), 1e-2, 1e-2)


def test_runs_need_no_limit_of_512_users():
    scheme = knoma.Scheme("H16*H36")
    labels, y, gains = faded(scheme, [3, 1], 1)
    assert np.array_equal(knoma.Detector(scheme, "ep").detect(y, 1, gains=gains), labels)


@pytest.mark.parametrize("code", ["none", "ldpc:rounds=1"])
def test_a_simulation_does_not_repeat_a_large_matrix_for_each_block(code):
    channel = f"full:coherence={400 if code == 'none' else 'frame'}"
    experiment = build_trials(Case("P3^5", "ep", channel, code=code))
    tracemalloc.start()
    counts = experiment.run(10, 0, 0, 2, False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (counts.trials, counts.failed) == (2, 0)
    assert peak < 100 * 243**2 * 8


def test_held_gains_are_the_draws_of_the_coherent_channel():
    scheme = knoma.Scheme("P3")
    draws = FadingChannel(scheme, "full", seed=1)
    for expected in FadingChannel(scheme, "full", coherence=4, seed=1).next_gains(12)[::4]:
        assert np.array_equal(trials.held(draws).next_gains(4), expected)


def test_a_prior_leaks_into_its_own_llr_under_ep_but_not_ml():
    scheme, priors = knoma.Scheme("P3^2"), np.zeros((50, 9, 2))
    y = gaussian(np.random.default_rng(1), (50, 9), 4)
    changed = priors.copy()
    changed[:, 0, 0] = 4
    for method, leaks in (("ep", True), ("ml", False)):
        detector = knoma.Detector(scheme, method, allow_ambiguous=True)
        before, after = (detector.llr(y, 1, priors=p)[:, 0, 0] for p in (priors, changed))
        assert (np.abs(after - before).max() > 0.01) == leaks
