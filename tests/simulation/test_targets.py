"""Short, seeded versions of the measurements in docs/results.md."""

import math

import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.simulation import Case, simulate, simulate_to_target, threshold

CODE = "ldpc:payload_bytes=20,rate=1/4"


def measure(case, trials, per_user=False, **level):
    (point,) = simulate(
        [case], errors=None, max_trials=trials, per_user=per_user, workers=1, **level
    )
    return point.counts


def test_ep_on_243_users():
    bits = measure(Case("P3^5", "ep"), 2000, ebn0_db=[10]).pooled["bit"]
    assert bits.interval()[1] <= 1.2e-3


def test_s255_gives_every_user_its_gain():
    gain = 256**2 / (4 * 255)
    np.testing.assert_allclose(knoma.Pattern("S255").snr_gains, gain)
    bits = measure(Case("S255"), 8000, per_user=True, snr_db=[-12]).per_user["bit"]
    theory = math.erfc(math.sqrt(gain * 10**-1.2 / 2)) / 2
    assert np.abs(bits.rate - theory).max() < 4.5 * math.sqrt(theory / bits.total)
    assert bits.rate.mean() == pytest.approx(theory, rel=0.02)


def test_overload_costs_little_with_a_code():
    search = {"ebn0_db": [4, 5], "errors": 40, "workers": 1}
    alone = threshold(simulate_to_target([Case("S15", code=CODE)], 0.01, **search), 0.01).ebn0_db
    for pattern, allowed_db in [("F2x3*S15", 0.7), ("F1x2*S15", 1.5)]:
        counts = measure(
            Case(pattern, weights="coded", code=CODE), 100, ebn0_db=[alone + allowed_db]
        )
        assert counts.pooled["packet"].rate <= 0.01


def test_254_users_at_the_nb_iot_level():
    counts = measure(Case("F1x2*S127", weights="coded", code=CODE), 8, snr_db=[-13])
    assert counts.pooled["packet"].rate <= 0.01


def test_1944_users_decode_below_the_bound_of_the_papers_receiver():
    case = Case("F4x8*P3^5", "ep:inner=lmmse,iterations=2", weights="coded", code="ldpc:rounds=30")
    assert measure(case, 1, ebn0_db=[7]).pooled["packet"].rate <= 0.01

    scheme, code_rate = case.scheme(), 160 / 736
    weighted = knoma.Pattern([knoma.Pattern("F4x8").matrix() * scheme.weights[::243], "P3^5"])
    snr_db, carried = scheme.snr_db(7, code_rate), 2 * code_rate
    assert knoma.sum_rate(weighted, snr_db) < carried
    assert knoma.analysis.joint_sum_rate(weighted, snr_db) > carried


def test_mpa_is_close_to_ml_on_a_codebook_of_6_users_on_4_res():
    graph = np.array(
        [[1, 1, 1, 0, 0, 0], [1, 0, 0, 1, 1, 0], [0, 1, 0, 1, 0, 1], [0, 0, 1, 0, 1, 1]]
    )
    # The three users of an RE are turned 60° apart, and a user's REs order its four levels unalike.
    turns = graph * np.exp(1j * np.pi / 3 * graph.cumsum(axis=1))
    levels = np.array([[-3, -1, 1, 3], [-1, 3, -3, 1]])[graph.cumsum(axis=0) % 2]
    text = knoma.Scheme.from_codebook(turns[:, None] * levels.swapaxes(1, 2)).pattern.text

    def errors(method, ebn0_db):
        return measure(Case(text, method), 50_000, ebn0_db=[ebn0_db]).pooled["bit"].errors

    assert errors("mpa", 6) == pytest.approx(errors("ml", 6), rel=0.25)
    # Loops cost more at 10 dB, as with the published codebook in docs/results.md: under 0.5 dB.
    assert 100 < errors("ml", 10) < errors("mpa", 10) < errors("ml", 9.5)
