import json
import resource
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.cli import main
from scipy import signal

DATA = np.random.default_rng(0).bytes(1500)
LINES = '{"user": 3, "text": "one"}\n{"user": 3, "text": "two"}\n{"user": 9, "data": "00ff"}\n'


@pytest.fixture(autouse=True)
def in_scratch_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").write_bytes(DATA)
    Path("lines").write_text(LINES)
    Path("old").write_bytes(b"precious")


def run(command):
    return main(command.split())


@pytest.mark.parametrize("name", ["r.sigmf", "r.sigmf-meta --sample-type ci16", "r.cf32", "r.cs16"])
def test_a_file_comes_back(name):
    assert run(f"tx in --recording {name}") == 0
    assert run(f"rx --recording {name.split()[0]} -o old") == 0
    assert Path("old").read_bytes() == DATA


def test_packets_come_back_with_their_measurements(capsys):
    assert run("tx --packets lines --recording r.cf32") == 0
    link = knoma.Link("downlink")
    samples = np.concatenate([np.zeros(1000), np.fromfile("r.cf32", "c8")])
    (samples * np.exp(2j * np.pi * 3e-3 * np.arange(len(samples)))).astype("c8").tofile("r.cf32")
    assert run("rx --recording r.cf32 --users 3") == 0
    packets = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [(p["user"], p["text"], p["frame"]) for p in packets] == [(3, "one", 0), (3, "two", 1)]
    assert packets[1]["time"] == pytest.approx((1000 + link.frame_samples) / 1e6, abs=1e-5)
    assert packets[1]["frequency_offset"] == pytest.approx(3000, abs=20)
    assert run("rx --recording r.cf32 --count 1") == 0
    assert len(capsys.readouterr().out.splitlines()) == 1
    assert run("rx --recording r.cf32 --count 4") == 1


def test_a_recording_brings_its_profile(capsys):
    Path("p.yml").write_text("pattern: P3*P4\nsample_rate: 1e6")
    assert run("tx in -p p.yml --users 0,4-6 --recording r.sigmf") == 0
    Path("p.yml").unlink()
    assert run("rx --recording r.sigmf -o out --packets got") == 0
    assert Path("out").read_bytes() == DATA
    assert {json.loads(line)["user"] for line in Path("got").read_text().splitlines()} == {
        0,
        4,
        5,
        6,
    }
    assert run("rx --recording r.sigmf -p downlink") == 1
    assert "another profile" in capsys.readouterr().err


def test_a_copy_of_a_recording_keeps_its_frequency():
    assert run("tx in --recording r.sigmf -f 915M") == 0
    assert run("rx --recording r.sigmf -o out --record copy.sigmf-meta") == 0
    assert json.loads(Path("copy.sigmf-meta").read_text())["captures"][0]["core:frequency"] == 915e6


def test_a_file_that_lacks_users_says_so(capsys):
    assert run("tx in --recording r.cf32") == 0
    assert run("rx --recording r.cf32 -o out --users 0") == 1
    assert "check --users" in capsys.readouterr().err


def test_another_sample_rate_is_resampled():
    assert run("tx in --recording r.cf32") == 0
    samples = np.fromfile("r.cf32", "c8")
    signal.resample(samples, round(len(samples) * 2.4)).astype("c8").tofile("r.cf32")
    assert run("rx --recording r.cf32 --sample-rate 2.4M -o out") == 0
    assert Path("out").read_bytes() == DATA


@pytest.mark.parametrize("passes", [1, 2])
def test_a_lost_frame_is_reported_or_filled(capsys, passes):
    assert run(f"tx in --repeat {passes} --recording r.cf32") == 0
    frames = np.fromfile("r.cf32", "c8").reshape(-1, knoma.Link("downlink").frame_samples)
    np.delete(frames, 1, axis=0).tofile("r.cf32")
    assert run("rx --recording r.cf32 -o old") == (1 if passes == 1 else 0)
    if passes == 2:
        assert Path("old").read_bytes() == DATA
        return
    # The first frame has the description and 26 pieces of 15 bytes, and the second has 27.
    assert "lacks 405 of its 1,500 bytes: 390-794" in capsys.readouterr().err
    assert Path("old.partial").read_bytes() == DATA[:390] + bytes(405) + DATA[795:]
    assert Path("old").read_bytes() == b"precious"


def test_a_dead_link_says_where_it_stops(capsys):
    np.random.default_rng(0).normal(0, 0.01, 100_000).astype("f4").tofile("noise")
    assert run("rx --recording noise --packets old") == 1
    assert "no preamble" in capsys.readouterr().err
    assert Path("old").read_bytes() == b"precious"


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf-meta", ".cf32"])
@pytest.mark.parametrize("goal", ["-o out", "--count 999"])
def test_a_failed_run_keeps_older_outputs_and_saves_its_own_beside_them(capsys, suffix, goal):
    assert run(f"tx in --recording good{suffix}") == 0
    assert run("tx in --recording r.cf32") == 0
    np.fromfile("r.cf32", "c8", knoma.Link("downlink").frame_samples).tofile("short.cf32")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for mark in (".partial", ".partial1"):
        assert run(f"rx --recording short.cf32 {goal} --packets old --record good{suffix}") == 1
        report = capsys.readouterr().err
        assert f"are in old{mark}." in report and f"are in good{mark}{suffix}." in report
        assert len(Path(f"old{mark}").read_text().splitlines()) == 27
        assert run(f"rx --recording good{mark}{suffix} --count 27") == 0
    assert {path: path.read_bytes() for path in before} == before


def test_names_are_used_as_given_if_they_are_free_or_the_run_succeeds():
    assert run("tx --packets lines --recording r.cf32") == 0
    assert run("rx --recording r.cf32 --count 4 --packets new --record new.cf32") == 1
    assert run("rx --recording new.cf32 --packets old --record r.cf32") == 0
    assert Path("old").read_text() == Path("new").read_text()
    assert not list(Path().glob("*partial*"))


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("tx --packets lines --recording old", "old: "),
        ("tx --packets lines --recording w.sigmf-meta", "w.sigmf-data: "),
        ("rx --recording r.cf32 --packets old", "old: "),
        ("rx --recording r.cf32 -o old", "a temporary file in "),
        ("tx in --recording old", "a temporary file in "),
        ("rx --recording r.cf32", "standard output: "),
    ],
)
def test_a_failed_write_names_its_file(command, name):
    assert run("tx in --recording r.cf32") == 0
    with open("printed", "wb") as printed:
        done = subprocess.run(
            [sys.executable, "-B", "-m", "gnuradio.knoma", *command.split()],
            stdout=printed,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1200, 1200)),
        )
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert name in line and line.endswith("File too large")
    assert Path("old").read_bytes() == b"precious"


def test_a_command_runs_outside_the_main_thread():
    with ThreadPoolExecutor() as pool:
        assert pool.submit(run, "tx in --recording r.cf32").result() == 0


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("tx in --uhd type=soapy,driver=knoma_virtual", "--frequency"),
        ("tx in --soapy driver=knoma_virtual", "--frequency"),
        ("tx in --soapy driver=knoma_virtual -f 915", "in Hz"),
        ("tx in --zmq 5555", "tcp://"),
        ("tx in --zmq ipc://old", "would be lost"),
        ("tx in --recording old --gain 3", "for a radio"),
        ("tx in --recording old -f=-5", "in Hz"),
        ("tx old --recording ./old", "overwritten"),
        ("tx gone --recording old", "No such file"),
        ("tx in --recording old --users 27", "0 to 26"),
        ("tx in --recording old -p downlnk", "downlink-massive"),
        ("tx --packets long --recording old", "line 4"),
        ("tx --packets empty --recording old", "no packets"),
        ("tx huge --recording old", "limit"),
        ("rx --recording old -o old", "overwritten"),
        ("rx --recording in -o - --packets -", "used twice"),
        ("rx --recording empty -o old", "empty"),
        ("rx --recording in -o no/out", "no directory"),
        ("rx --recording in --duration nan", "--duration"),
    ],
)
def test_bad_input_is_refused_and_loses_nothing(capsys, command, cause):
    Path("empty").touch()
    Path("long").write_text(LINES + json.dumps({"user": 0, "text": 21 * "x"}))
    with open("huge", "wb") as file:
        file.truncate(2**30)
    assert run(command) == 2
    assert cause in capsys.readouterr().err
    assert Path("old").read_bytes() == b"precious"


@pytest.mark.parametrize("library", ["uhd", "soapy"])
@pytest.mark.parametrize("arguments", ["", "driver=", "master_clock_rate=1e6"])
def test_a_radio_must_be_named(library, arguments):
    from gnuradio.knoma.blocks.flowgraphs.radios import Radio

    with pytest.raises(ValueError, match="name no radio"):
        Radio(library, arguments, 915e6)  # opens nothing


def test_pipes_work_without_gnu_radio():
    script = "import sys; sys.modules['gnuradio.gr'] = None; import gnuradio.knoma.cli as c; "
    data = DATA
    for command in ("tx - --recording -", "rx --recording - -o -"):
        code = f"{script}sys.exit(c.main({command.split()}))"
        data = subprocess.check_output([sys.executable, "-c", code], input=data)
    assert data == DATA
