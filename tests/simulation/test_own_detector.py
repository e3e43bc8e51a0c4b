"""Sweeps with a user's own class, and files that name one."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio.knoma import cli
from gnuradio.knoma.simulation import (
    Case,
    plot_sweep,
    read_json,
    simulate,
    simulate_to_target,
    table,
    write_csv,
    write_json,
)
from hypothesis import given
from hypothesis import strategies as st
from own_files import ZERO_FORCING, counts

pytestmark = pytest.mark.usefixtures("beside_mine")
SWEEP = {"snr_db": [0, 4], "max_trials": 3000}


@pytest.fixture
def beside_mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(ZERO_FORCING)
    yield
    sys.modules.pop("mine", None)


def test_options_keep_their_case_and_their_type():
    case = Case("P3", " Lab.Mine : Mode = Fast, max-depth=3,step=1.0,taps=1,2j,on=True,x=None,k=j")
    options = {"Mode": "Fast", "max_depth": 3, "step": 1.0, "taps": [1, 2j], "on": True}
    name, read = case.detector_options()
    assert (name, read) == ("Lab.Mine", {**options, "x": None, "k": "j"})
    assert type(read["step"]) is float and type(read["max_depth"]) is int
    assert Case("P3", "a.B:users=1,file=C:/x.npy").detector_options()[1] == {
        "users": [1],
        "file": "C:/x.npy",
    }
    assert Case("P3", "a.B") != Case("P3", "a.b")


@given(st.text("aBj1.e-+=,:_ ()", max_size=14))
def test_the_standard_spelling_reads_back(text):
    try:
        case = Case("P3", f"mine.Mine:x={text}")
    except ValueError:
        return
    assert Case("P3", case.detector) == case


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mine.py:Mine", "as module.Class"),
        ("mine.Mine:3", "OPTION=VALUE"),
        ("mine.Mine:a=1,a=2", "each option once"),
        ("mine.Mine:threads=2", "sets threads itself"),
    ],
)
def test_bad_text_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        Case("P3", text)


@pytest.mark.parametrize("workers", [1, 2])
def test_zero_forcing_of_ones_own_counts_what_the_recursion_does(workers):
    def sweep(method, workers):
        cases = [Case("P3*P4", method), Case("P3", f"{method}:users=2,0", "uplink")]
        return simulate(cases, **SWEEP, per_user=True, workers=workers)

    own = sweep("mine.Mine", workers)
    assert counts(own) == counts(sweep("recursive", 1))
    assert own[0].theory is None


def test_a_coded_target_is_that_of_the_recursion():
    def sweep(method):
        case = Case("P3", method, code="ldpc:rounds=1")
        return simulate_to_target([case], 0.3, snr_db=[-9, 0], errors=8, workers=1)

    assert counts(sweep("mine.Mine")) == counts(sweep("recursive"))


def test_a_fault_on_a_worker_names_the_class_and_the_line():
    with pytest.raises(ValueError, match=r"mine\.Mine failed in llr at .*mine\.py, line 16: .*Odd"):
        simulate([Case("P3", "mine.Mine:most=1")], **SWEEP, workers=2)


def test_the_console_script_finds_the_file_in_the_current_folder():
    command = [Path(sys.executable).with_name("knoma"), "simulate", "P3", "--snr-db", "0", "-j2"]
    done = subprocess.run([*command, "-d", "mine.Mine:sign=-1", "-o", "a.json"], check=True)
    (point,) = read_json("a.json")
    assert done.returncode == 0 and point.counts.pooled["bit"].rate > 0.8


def test_a_class_in_a_script_reaches_the_workers():
    script = f"""{ZERO_FORCING}
from gnuradio.knoma.simulation import *
write_json(simulate([Case("P3", "__main__.Mine")], **{SWEEP}, workers=2), "a.json")
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert counts(read_json("a.json")) == counts(simulate([Case("P3")], **SWEEP, workers=1))


def test_resuming_after_an_edit_warns():
    sweep = {"cases": [Case("P3", "mine.Mine")], **SWEEP, "workers": 1, "checkpoint": "a.json"}
    simulate(**sweep)
    os.utime("a.json", (0, 0))
    with pytest.warns(UserWarning, match=r"mine\.py has changed since a\.json"):
        simulate(**sweep)


@pytest.mark.parametrize("channel", ["awgn", "radio"])
@pytest.mark.parametrize("version", [1, 2])
def test_no_stored_file_causes_an_import(channel, version):
    Path("mine.py").write_text("open('imported', 'w').close()")
    # The point keeps its theory, which tempts a plot to build the detector.
    write_json(simulate([Case("P3")], **SWEEP, workers=1), "a.json")
    document = json.loads(Path("a.json").read_text())
    for record in document["points"]:
        record["case"] |= {"detector": "mine.Mine:depth=2", "channel": channel}
    Path("a.json").write_text(json.dumps({**document, "version": version}))

    points = read_json("a.json")
    assert points[0].case == Case("P3", "mine.Mine:depth=2", channel)
    assert "mine.Mine" in table(points) and "mine.Mine" in plot_sweep(points).get_title()
    write_csv(points, "a.csv")
    assert cli.main(["plot", "a.json", "-o", "a.svg", "-o", "b.json"]) == 0
    simulate([Case("P3")], **SWEEP, workers=1, checkpoint="a.json")
    simulate_to_target([Case("P3")], 0.1, **SWEEP, workers=1, checkpoint="a.json")
    assert counts(read_json("a.json")[:2]) == counts(points)
    assert not Path("imported").exists() and "mine" not in sys.modules

    with pytest.raises(ValueError, match="no class Mine"):
        simulate([Case("P3", "mine.Mine")], **SWEEP)
    assert Path("imported").exists()
