"""Sweeps with several antennas, against the closed forms of diversity."""

import csv
import json
import math

import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.channels import FadingChannel
from gnuradio.knoma.cli import main
from gnuradio.knoma.simulation import Case, plot_sweep, read_json, simulate, table, write_json
from gnuradio.knoma.simulation.trials import build_trials
from reference import q_function
from scipy.stats import ncx2


def diversity_ber(bit_snr, order):
    """Maximal-ratio combining of independent Rayleigh branches of equal power."""
    wrong = (1 - math.sqrt(bit_snr / (1 + bit_snr))) / 2
    return wrong**order * sum(math.comb(order - 1 + k, k) * (1 - wrong) ** k for k in range(order))


def correlated_ber(bit_snr, antennas, correlation):
    """By partial fractions over the eigenvalues of the correlation, which must differ."""
    steps = np.arange(antennas)
    values = np.linalg.eigvalsh(correlation ** np.abs(steps - steps[:, None]))
    return sum(
        math.prod(a / (a - b) for b in values if b != a) * diversity_ber(a * bit_snr, 1)
        for a in values
    )


def rician_ber(bit_snr, antennas, k_factor):
    power = ncx2(2 * antennas, 2 * antennas * k_factor, scale=bit_snr / (2 * k_factor + 2))
    return power.expect(lambda snr: q_function(np.sqrt(2 * snr)))


def measure(case, trials=30_000, **level):
    return simulate([case], errors=None, max_trials=trials, workers=1, **level)[0]


def holds(point, rate):
    low, high = point.counts.pooled["bit"].interval(0.9999)
    return low < rate < high < 1.35 * low


# An Eb/N0 of 0 dB on each antenna. Undoing P3 keeps 2/3 of the energy.
@pytest.mark.parametrize(
    ("case", "rate"),
    [
        (Case("H4", antennas=2), q_function(2)),
        (Case("I2", channel="downlink:fixed", antennas=2), q_function(2)),
        (Case("I2", channel="downlink", antennas=2), diversity_ber(1, 2)),
        (Case("I4", "ml", "full", "bpsk", antennas=3), diversity_ber(1, 3)),
        (Case("P3", channel="uplink", antennas=4), diversity_ber(2 / 3, 4)),
        (Case("H4", "lmmse", "uplink", antennas=2, correlation=0.7), correlated_ber(1, 2, 0.7)),
        (Case("I3", channel="downlink", antennas=4, correlation=0.9), correlated_ber(1, 4, 0.9)),
        (Case("I4", channel="uplink", antennas=8, correlation=1), diversity_ber(8, 1)),
        (Case("I2", channel="uplink:rician,k_factor=2", antennas=2), rician_ber(1, 2, 2)),
        (Case("I4", channel="uplink:rician", antennas=3, correlation=1), rician_ber(3, 1, 4)),
    ],
)
def test_counts_and_theory_are_those_of_maximal_ratio_combining(case, rate):
    point = measure(case, ebn0_db=[0])
    assert holds(point, rate)
    assert point.theory == pytest.approx(rate, rel=1e-5)


def test_theory_holds_for_correlated_rician_fading_with_path_losses():
    case = Case(
        "P3", channel="uplink:rician,k_factor=1,gains=1,0.5,2j", antennas=3, correlation=0.6
    )
    point = measure(case, snr_db=[0])
    assert holds(point, point.theory)


@pytest.mark.parametrize(
    "case",
    [
        Case("P3", channel="downlink", antennas=2),
        Case("[1 1]", "lmmse", "uplink", weights="none", antennas=2),
        Case("I2", channel="uplink:gains=1,1,0,2", antennas=2),
    ],
)
def test_there_is_no_theory_where_none_is_known(case):
    assert measure(case, 10, snr_db=[0]).theory is None


class ZeroForcing:
    def __init__(self, scheme):
        self.matrix = scheme.pattern.matrix()

    def llr(self, y, noise_var, user_gains):
        matrix = np.concatenate(self.matrix * user_gains[:, :, None], axis=1)
        symbols = np.linalg.pinv(matrix) @ np.concatenate(y, axis=1)[:, :, None]
        return symbols.real * knoma.Scheme("I1", "bpsk").points[1].real


def test_multi_user_mimo_has_the_diversity_of_zero_forcing_or_more():
    """Each of K users keeps antennas - K + 1 branches, and `ml` comes near to all of them."""

    def counts(detector, own=None):
        case = Case("[1 1 1]", detector, "uplink", "bpsk", "none", antennas=4)
        return build_trials(case, own).run(2.0, 0, 0, 20_000, False).pooled["bit"]

    low, high = counts("mine.ZeroForcing", ZeroForcing).interval(0.9999)
    assert low < diversity_ber(10**0.2, 2) < high
    assert diversity_ber(10**0.2, 4) < counts("ml").rate < counts("lmmse").rate < low


@pytest.mark.parametrize("fading", ["rayleigh", "rician"])
def test_gains_have_the_correlation_however_the_stream_is_cut(fading):
    def channel():
        scheme = knoma.Scheme("I8")
        return FadingChannel(scheme, "uplink", fading, coherence=2, antennas=4, correlation=0.6)

    whole, cut = channel().next_gains(10_000), channel()
    assert np.array_equal(whole, np.concatenate([cut.next_gains(n) for n in (3, 0, 9997)], 1))
    gains, steps = whole.reshape(4, -1), np.arange(4)
    assert np.allclose(np.mean(np.abs(gains) ** 2, axis=1), 1, atol=0.02)
    assert np.allclose(np.corrcoef(gains), 0.6 ** np.abs(steps - steps[:, None]), atol=0.02)


@pytest.mark.parametrize(
    "channel", ["awgn", "downlink", "uplink:coherence=frame", "full:fixed", "full:coherence=frame"]
)
def test_antennas_save_coded_packets_on_every_channel(channel):
    text, trials = ("P3^3", 2) if channel == "full:coherence=frame" else ("F2x3", 12)
    one, eight = (
        measure(
            Case(text, "lmmse", channel, "qpsk", "coded", "ldpc:payload_bytes=30", n),
            trials,
            ebn0_db=[-2],
        )
        for n in (1, 8)
    )
    assert one.counts.pooled["packet"].rate > 0.7 and eight.counts.pooled["packet"].rate < 0.05
    assert one.snr_db == eight.snr_db


def test_fixed_gains_of_each_antenna_may_separate_the_users():
    def case(gains):
        return Case("[1 1]", "ml", f"uplink:fixed,gains={gains}", weights="none", antennas=2)

    assert measure(case("1,1,1,-1"), 500, snr_db=[20]).counts.failed == 0
    for gains in ("1,1", "1,1,2,2"):
        with pytest.raises(ValueError, match=r"with 2 antennas.*cannot be told apart"):
            measure(case(gains), snr_db=[20])


def test_a_case_has_one_spelling_of_its_antennas():
    case = Case("P3", channel="uplink", antennas=2, correlation=0.5)
    assert Case("P3", channel="uplink:antennas=2,correlation=0.5") == case == Case(**vars(case))
    assert Case("P3", channel="uplink", correlation=0.5) == Case("P3", channel="uplink") != case
    assert Case("P3", channel="awgn:antennas=2", correlation=0.5) == Case("P3", antennas=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"antennas": 9}, "antennas must be from 1 to 8"),
        ({"antennas": "2"}, "antennas must be a whole number"),
        ({"correlation": 1.5}, "correlation must be from 0 to 1"),
        ({"channel": "uplink:antennas=0"}, "antennas must be from 1 to 8"),
        ({"channel": "uplink:antennas=4", "antennas": 2}, "give it once"),
    ],
)
def test_bad_antennas_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        Case("P3", **options)


def test_files_and_legends_tell_antennas_apart(tmp_path, capsys):
    stored, sheet = tmp_path / "sweep.json", tmp_path / "sweep.csv"
    command = "simulate P3 -c uplink --snr-db 0 5 --antennas 1 2 --correlation 0 0.5 -j 1 -q"
    assert not main([*command.split(), "-o", str(stored), "-o", str(sheet)])
    points = read_json(stored)
    assert [(p.case.antennas, p.case.correlation) for p in points[::2]] == [
        (1, 0),
        (2, 0),
        (2, 0.5),
    ]
    assert table(points) in capsys.readouterr().out
    assert "auto, antennas 2, correlation 0.5\n" in table(points)
    legend = [text.get_text() for text in plot_sweep(points).get_legend().get_texts()]
    assert legend == ["1 antenna", "2 antennas", "2 antennas, correlation 0.5"]
    with sheet.open() as file:
        assert [row["antennas"] for row in csv.DictReader(file)] == list("112222")
    assert json.loads(stored.read_text())["version"] == 2
    write_json(points[:2], stored)
    assert json.loads(stored.read_text())["version"] == 1 and "antennas" not in stored.read_text()


def test_a_checkpoint_keeps_each_count_of_antennas_apart(tmp_path):
    cases = [Case("P3", channel="uplink", antennas=count) for count in (1, 2)]
    options = {"snr_db": [0], "errors": None, "workers": 1}
    simulate(cases, max_trials=1365, checkpoint=tmp_path / "kept.json", **options)
    assert [point.case for point in read_json(tmp_path / "kept.json")] == cases
    one, two = simulate(cases, max_trials=5000, checkpoint=tmp_path / "kept.json", **options)
    assert holds(one, diversity_ber(2 / 3, 1)) and holds(two, diversity_ber(2 / 3, 2))


def test_a_correlation_without_antennas_is_refused(capsys):
    assert main(["simulate", "P3", "-c", "uplink", "--snr-db", "0", "--correlation", "0.5"]) == 2
    assert "add --antennas" in capsys.readouterr().err


def test_the_fading_blocks_have_one_antenna():
    with pytest.raises(ValueError, match="one antenna"):
        knoma.uplink_channel_cc(knoma.Scheme("P3"), 10, antennas=2)
