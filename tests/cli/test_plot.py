"""`knoma plot`, and the points measured over radios that it draws beside sweeps."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gnuradio.knoma import cli
from gnuradio.knoma.simulation import (
    Case,
    plot_sweep,
    plots,
    read_json,
    simulate,
    table,
    write_json,
)
from own_files import counts
from reference import q_function

RADIO = Case("P3*P4", "lab.f.<locals>.Mine:depth=2", "radio", "5points")
SWEEP = {"cases": [Case("P3*P4")], "snr_db": [0, 3, 6], "per_user": True, "workers": 1}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """A sweep, and its counts as if measured: out of order, and with one level twice."""
    monkeypatch.chdir(tmp_path)
    swept = simulate(**SWEEP)
    write_json(swept, "sweep.json", title="Bench")
    measured = [
        replace(
            swept[place],
            case=RADIO,
            stopped_by="measured",
            theory=rate,
            user_theory=rate and rate * np.linspace(0.5, 1.5, 12),
            lost_frames=lost,
        )
        for place, rate, lost in [(2, 0.003, 0), (0, 0.2, 1234), (1, None, 2), (0, 0.1, 5)]
    ]
    write_json(measured, "radio.json", title="Bench")


@pytest.fixture
def drawn(monkeypatch):
    """The axes that `knoma plot` draws with these arguments."""

    def draw(line):
        saved = []
        monkeypatch.setattr(plots, "save_plot", lambda axes, path: saved.append(axes))
        assert cli.main(["plot", *line.split(), "-o", "a.png"]) == 0
        return saved[0]

    return draw


def lines(axes, style):
    return [line.get_xydata() for line in axes.lines if line.get_linestyle() == style]


def test_only_radio_points_show_lost_frames(capsys):
    assert [point.lost_frames for point in read_json("radio.json")] == [0, 1234, 2, 5]
    assert json.loads(Path("radio.json").read_text())["version"] == 2
    assert "lost" not in Path("sweep.json").read_text()
    outputs = "-o a.csv -o a.txt -o a.json -o a.pdf"
    assert cli.main(f"plot sweep.json radio.json {outputs}".split()) == 0
    text = capsys.readouterr().out
    swept, measured = text.split("\n\n")
    assert swept == table(read_json("sweep.json")) and "lost" not in swept
    pools = [line.split()[-2:] for line in measured.splitlines() if " all " in line]
    assert pools == [[lost, "measured"] for lost in ("1,234", "5", "2", "0")]
    assert Path("a.txt").read_text() == f"Bench\n{text}" and len(read_json("a.json")) == 7
    with open("a.csv", newline="") as file:
        lost = [row["lost_frames"] for row in csv.DictReader(file) if row["user"] == "all"]
    assert lost == ["", "", "", "1234", "5", "2", "0"]


def test_a_radio_draws_its_stored_prediction_and_a_sweep_its_theory(drawn):
    axes = drawn("sweep.json radio.json --users 0")
    (predicted,), (theory,) = lines(axes, "--"), lines(axes, "-")[-1:]
    np.testing.assert_allclose(predicted, [[0, 0.1], [0, 0.05], [6, 0.0015]])
    inverse = np.linalg.inv(Case("P3*P4").scheme().pattern.matrix())
    snrs = 10 ** (theory[:, 0] / 10) / np.sum(inverse[0] ** 2)
    np.testing.assert_allclose(theory[:, 1], q_function(np.sqrt(snrs)), rtol=1e-5)
    assert axes.get_title() == "Bench"


@pytest.mark.parametrize(
    ("options", "curves"), [("", 2), ("--pooled", 2), ("--per-user", 24), ("--users 3,11", 4)]
)
def test_users_are_drawn_on_request(drawn, options, curves):
    assert len(drawn(f"sweep.json radio.json {options}").containers) == curves


def test_a_users_curve_has_that_users_rates_over_the_chosen_axis(drawn):
    (curve,) = drawn("sweep.json --users 4 --ebn0").containers
    points = read_json("sweep.json")
    expected = [
        (p.ebn0_db, p.counts.per_user["bit"].errors[4] / 2 / p.counts.trials) for p in points
    ]
    np.testing.assert_allclose(curve[0].get_xydata().astype(float), expected)


def test_points_of_one_case_need_not_all_count_users_apart():
    points = read_json("sweep.json") + simulate([Case("P3*P4")], snr_db=[-2], workers=1)
    for users, size in [(None, 4), ([4], 3)]:
        (curve,) = plot_sweep(points, users=users).containers
        assert len(curve[0].get_xdata()) == size
    assert table(points).count("pattern") == 1


def test_a_radio_cannot_be_simulated_and_its_points_stay_in_a_checkpoint():
    with pytest.raises(ValueError, match="a radio cannot be simulated"):
        simulate([RADIO], snr_db=[0])
    before = read_json("radio.json")
    assert counts(simulate(**SWEEP, checkpoint="radio.json")) == counts(read_json("sweep.json"))
    after = [point for point in read_json("radio.json") if point.case == RADIO]
    assert counts(after) == counts(before) and after[1].lost_frames == 1234


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("absent.json", "absent.json"),
        ("sweep.json -o radio.json", "exists"),
        ("sweep.json -o a.doc", "cannot tell what to write"),
        ("sweep.json --users 12", "cannot draw the users '12'"),
        ("sweep.json --users 0 --pooled", "not allowed"),
        ("pooled.json --per-user", "no point counts its users apart"),
        ("empty.json", "no points"),
    ],
)
def test_bad_input_is_named(line, cause, capsys):
    write_json([], "empty.json")
    write_json(simulate([Case("P3")], snr_db=[0], workers=1), "pooled.json")
    assert cli.main(["plot", *line.split()]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    "spoil",
    [
        lambda point: point.update(lost_frames=-1),
        lambda point: point.update(pattern_name=3),
        lambda point: point.update(per_user={}),
        lambda point: point.update(users=list(range(100, 112))),
        lambda point: point["pooled"].update(nibble=point["pooled"]["bit"]),
        lambda point: point["case"].update(code="ldpc"),
        lambda point: point["case"].update(detector="recursive:users=99"),
        lambda point: point["case"].update(channel="uplink:fixed,gains=a,b"),
    ],
)
def test_a_damaged_file_gives_one_line(spoil, capsys):
    document = json.loads(Path("sweep.json").read_text())
    for point in document["points"]:
        spoil(point)
    Path("sweep.json").write_text(json.dumps(document))
    assert cli.main(["plot", "sweep.json", "--per-user", "-o", "a.png"]) == 2
    assert capsys.readouterr().err.count("\n") == 1
