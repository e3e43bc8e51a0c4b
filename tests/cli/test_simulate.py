import csv
import json
import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio.knoma import Detector, Scheme, cli
from gnuradio.knoma.link import read_profile
from gnuradio.knoma.simulation import Case, plot_sweep, read_json, simulate, workers


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def knoma(line, *more):
    return cli.main(["simulate", "-j", "1", "-q", *line.split(), *more])


def read_csv(name):
    with open(name, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_all_outputs_tell_the_same_counts(capsys):
    line = "P3 F2x3 --snr-db -4:4:0 -c awgn -c uplink -o a.csv -o a.json -o a.txt -o a.png"
    assert knoma(line) == 0
    shown = capsys.readouterr().out
    assert sorted(os.listdir()) == ["a.csv", "a.json", "a.png", "a.txt"]
    assert Path("a.txt").read_text() == shown
    document = json.loads(Path("a.json").read_text())
    assert (document["format"], document["version"]) == ("knoma-simulation", 1)
    table = read_csv("a.csv")
    assert [(row["pattern"], row["channel"], float(row["snr_db"])) for row in table] == [
        (p, c, s) for p in ("P3", "F2x3") for c in ("awgn", "uplink:rayleigh") for s in (-4, 0)
    ]
    for row, point in zip(table, document["points"], strict=True):
        bits = point["pooled"]["bit"]
        assert (int(row["bit_errors"]), float(row["ber_high"])) == (bits["errors"], bits["high"])
        assert float(row["ber"]) == bits["errors"] / (6 * point["trials"])
        assert f"{bits['errors']:,}  {bits['rate']:.2e}" in shown


def test_users_get_rows_on_request():
    assert knoma("P4 --ebn0-db 0:0.1:0.3 -d recursive:users=3,1 --per-user -o a.csv") == 0
    assert [(row["ebn0_db"], row["user"]) for row in read_csv("a.csv")] == [
        (level, user) for level in ("0.0", "0.1", "0.2", "0.3") for user in ("all", "3", "1")
    ]


@pytest.mark.parametrize(
    ("title", "cell"),
    [("=1+1", "'=1+1"), ("\t@x", "'\t@x"), ("-3 dB", "'-3 dB"), ('ρ, "a"\n$_$', 'ρ, "a"\n$_$')],
)
def test_text_stays_text(title, cell):
    assert (
        knoma("--snr-db -1 --weights -1,2 -o a.csv -o a.svg", f"--title={title}", "[1 0;1 1]") == 0
    )
    (row,) = read_csv("a.csv")
    assert (row["title"], row["pattern"]) == (cell, "[1 0; 1 1]")
    assert (row["weights"], row["snr_db"]) == ("[-1,2]", "-1.0")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("P3", "--snr-db"),
        ("P3 --snr-db 0:10", "FIRST:STEP:LAST"),
        ("P3 --snr-db 0:10:2", "FIRST:STEP:LAST"),
        ("P3 --snr-db 0:0:2", "FIRST:STEP:LAST"),
        ("P3 --snr-db 0:1e-9:2", "FIRST:STEP:LAST"),
        ("P3 --snr-db nan", "'nan'"),
        ("P3 --snr-db 1000", "-100 to 100"),
        ("P3 Q9 --snr-db 0", "Q9"),
        ("P3 --snr-db 0 -d magic", "recursive"),
        ("P3 --snr-db 0 -d recursive:threads=2", "cancel"),
        ("P3 --snr-db 0 -d recursive:search_all=no", "true or false"),
        ("P3 --snr-db 0 -d recursive:users=3", "3"),
        ("P3 --snr-db 0 -d lmmse:cancel=0", "cancel"),
        ("P3 P3^5 --snr-db 0 -d ml", "too large"),
        ("P3 --snr-db 0 -c awgn:coherence=2", "no options"),
        ("P3 --snr-db 0 -c uplink:foggy", "rayleigh"),
        ("P3 --snr-db 0 -c uplink:k_factor=3", "rician"),
        ("P3 --snr-db 0 -c uplink:coherence=1e9", "shorter coherence"),
        ("P3 --snr-db 0 -c uplink:gains=1,2", "each user"),
        ("P3 --snr-db 0 --weights heavy", "auto"),
        ("P3 --snr-db 0 --errors 1.5", "count"),
        ("P3 --snr-db 0 --max-trials 0", "max_trials"),
        ("P3 --snr-db 0 --confidence 95", "0.95"),
        ("P3 --snr-db 0 -j 0", "workers"),
        ("P3 --snr-db 0 -o a.xls", ".csv"),
        ("P3 --snr-db 0 -o no/a.csv", "no directory"),
        ("P3 --snr-db 0 -o a.json --checkpoint ./a.json", "twice"),
    ],
)
def test_bad_input_is_refused_before_any_work(line, cause, capsys, monkeypatch):
    monkeypatch.setattr(workers, "run_batch", None)
    assert knoma(line) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    assert not os.listdir()


def test_an_existing_output_is_never_lost(capsys, monkeypatch):
    def interrupt_at_the_second_point(batch):
        if batch.snr_db == 2:
            raise KeyboardInterrupt
        return real(batch)

    real, line = workers.run_batch, "P3 --snr-db 0 2 -o a.csv"
    Path("a.csv").write_text("precious")
    assert knoma(line) == 2
    assert "--overwrite" in capsys.readouterr().err
    with monkeypatch.context() as patch:
        patch.setattr(workers, "run_batch", interrupt_at_the_second_point)
        assert knoma(line, "--overwrite") == 130
    assert Path("a.csv").read_text() == "precious"
    shown = capsys.readouterr()
    assert "a.csv.checkpoint" in shown.err
    assert len(shown.out.splitlines()) == 3  # two of headings, and the finished point
    assert knoma(line, "--overwrite") == 0
    assert (os.listdir(), len(read_csv("a.csv"))) == (["a.csv"], 2)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_keeps_the_counts_and_ends_the_workers(number):
    import fcntl
    import pty
    import termios

    line = "simulate P3 --snr-db 0 60 --max-trials 1e14 -j 2 -o a.csv"
    screen, terminal = pty.openpty()  # so that progress is shown at once
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, bytes([100, 0, 100, 0, 0, 0, 0, 0]))
    command = [sys.executable, "-m", "gnuradio.knoma", *line.split()]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal)
    os.close(terminal)
    try:
        shown = b""
        while b"1 of 2 points" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(number)
        process.communicate()  # returns once no worker holds the pipe
    finally:
        process.kill()
        os.close(screen)
    assert process.returncode == 130
    assert read_json("a.csv.checkpoint")[0].stopped_by == "errors"


def test_the_plot_has_theory_intervals_and_limits():
    points = simulate([Case("P3^2"), Case("F2x3")], snr_db=[4, 30], max_trials=9000, workers=1)
    axes = plot_sweep(points)
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["P3^2", "F2x3"]
    (theory,) = [line for line in axes.lines if len(line.get_xdata()) > 2]
    assert theory.get_xydata()[0] == pytest.approx([4, 1.73e-2], rel=2e-3)
    _, _, (bars,) = axes.containers[0]
    assert bars.get_segments()[0][:, 1] == pytest.approx(
        [*map(float, points[0].counts.pooled["bit"].interval())]
    )
    limits = [line.get_xydata()[0] for line in axes.lines if "arrow" in str(line.get_marker())]
    assert limits == [pytest.approx([30, 1 - 0.025 ** (1 / 9000)])] * 2


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("F2x3 --weights none", "-d recursive:allow_ambiguous=true"),
        ("F2x3 --weights none -d mpa:iterations=2", "-d mpa:iterations=2,allow_ambiguous=true"),
        ("F2x3 --weights none -d ep:allow_ambiguous=true -d ml", "-d ml:allow_ambiguous=true"),
        ("P3^4 -d ml", "-d recursive"),
    ],
)
def test_advice_is_an_option_that_works(line, advice, capsys):
    assert knoma(f"{line} --snr-db 10") == 2
    error = capsys.readouterr().err
    assert advice in error
    assert 'weights="' not in error
    assert knoma(f"{line.partition(' -d')[0]} {advice} --snr-db 10 --max-trials 4") == 0


def test_the_users_own_words_are_not_taken_for_advice(capsys):
    assert knoma("P3 --snr-db 0 -o allow_ambiguous=True") == 2
    assert "what to write to allow_ambiguous=True;" in capsys.readouterr().err


def test_advice_survives_the_way_back_from_a_worker():
    with pytest.raises(ValueError) as caught:
        Detector(Scheme("F2x3", weights=None))
    copy = pickle.loads(pickle.dumps(caught.value))
    assert 'use weights="auto", or pass allow_ambiguous=True if' in str(copy)
    assert "use <weights>, or" in copy.spelt(lambda name, _: f"<{name}>")


@pytest.mark.parametrize(
    ("text", "rate"), [("1/4", 0.25), (".5", 0.5), ("1.5/3", 0.5), ("2e-1", 0.2)]
)
def test_a_case_and_a_profile_read_a_rate_alike(text, rate, tmp_path):
    (path := tmp_path / "link.yml").write_text(f"code_rate: {text}")
    assert read_profile(path).code_rate == rate
    assert float(Case("P3", code=f"ldpc:rate={text}").code_options()["rate"]) == rate


@pytest.mark.parametrize("text", ["1/0", "1/", "/4", "1/2/3", "nan", "inf/inf", "half"])
def test_a_case_and_a_profile_refuse_a_rate_alike(text, tmp_path):
    (path := tmp_path / "link.yml").write_text(f"code_rate: {text}")
    with pytest.raises(ValueError, match="code_rate"):
        read_profile(path)
    with pytest.raises(ValueError, match="cannot read the rate"):
        Case("P3", code=f"ldpc:rate={text}")


@pytest.mark.filterwarnings("always")
def test_the_fallback_is_announced_once(capsys):
    assert knoma("P3^3 --snr-db 0 1 -c full --max-trials 4") == 0
    assert capsys.readouterr().err.count("breaks the Kronecker structure") == 1


@pytest.mark.parametrize("text", ["1, 2j", "[1 2i]", " NONE ", "Coded"])
def test_a_case_reads_weights_as_a_scheme_does(text):
    expected = Scheme("F1x2", weights=text).weights
    assert Case("F1x2", weights=text).scheme().weights == pytest.approx(expected)
