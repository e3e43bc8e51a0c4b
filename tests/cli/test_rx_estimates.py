"""`knoma rx --estimates`, read back with NumPy alone."""

import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from estimated_air import assert_on_points, assert_two_paths, two_paths
from gnuradio import knoma
from gnuradio.knoma.cli import main
from gnuradio.knoma.io.estimates import Selection
from gnuradio.knoma.io.estimates_file import EstimatesFile
from gnuradio.knoma.link.packet import Frame
from hypothesis import given
from hypothesis import strategies as st

DOWNLINK, UPLINK = knoma.Link("downlink"), knoma.Link("uplink")
NAMES = ("users", "interval", "step")


@pytest.fixture(autouse=True)
def in_scratch_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    two_paths(DOWNLINK, [[3, 5, 9], [9], [5]]).tofile("r.cf32")


def run(options):
    return main(f"rx --recording r.cf32 {options}".split())


def test_the_downlink_has_a_record_for_each_frame_with_a_chosen_user(capsys):
    assert run("--users 3,5 --estimates e.npy") == 0
    records = np.load("e.npy")
    assert records["version"].tolist() == [1, 1]
    assert records["frame"].tolist() == [0, 2]
    assert records["users"].tolist() == [[3, 5]] * 2
    assert records["active"].tolist() == records["decoded"].tolist() == [[1, 1], [0, 1]]
    assert np.isnan(records["symbols"][1, 0]).all()
    assert_on_points(DOWNLINK, records["symbols"][records["active"]].ravel())
    assert_two_paths(DOWNLINK, records["channel"], records["subcarrier_frequencies"][0])
    assert records["channel"].shape == (2, 1, DOWNLINK.frame_samples // 544, 400)
    # Powers of 0.25 and 0.04, 3 µs apart.
    spread = 3e-6 * 0.5 * 0.2 / 0.29
    np.testing.assert_allclose(records["delay_spread"], spread, rtol=0.1)
    shown = capsys.readouterr().err.split("delay spread ")[1].split()
    assert (float(shown[0]), shown[1]) == (pytest.approx(1e9 * spread, rel=0.1), "ns")


def test_the_uplink_has_a_record_for_each_chosen_user_heard():
    two_paths(UPLINK, [[3, 5, 9], [5]]).tofile("r.cf32")
    assert run("-p uplink --users 3,5 --estimates e.npy --estimates-step 2,8") == 0
    records = np.load("e.npy", mmap_mode="r")
    assert (records["frame"].tolist(), records["users"].tolist()) == ([0, 0, 1], [[3], [5], [5]])
    frequencies = records["subcarrier_frequencies"][0]
    np.testing.assert_allclose(frequencies, UPLINK.subcarrier_frequencies[::8])
    np.testing.assert_allclose(np.diff(records["symbol_times"]), 2 * 544e-6, rtol=1e-4)
    assert_two_paths(UPLINK, records["channel"], frequencies)
    assert_on_points(UPLINK, records["symbols"].ravel())


def test_only_a_large_choice_is_thinned():
    link = knoma.Link("uplink-massive")
    assert Selection(link, [7], 0, None, NAMES).step == (1, 1)
    assert Selection(link, None, 0, 1, NAMES).step == (1, 1)
    times, frequencies = Selection(link, None, 0, None, NAMES).axes.values()
    assert 4e6 < 8 * 381 * len(times) * len(frequencies) <= 2**23


@given(st.lists(st.sets(st.integers(0, 5)), max_size=12), st.integers(1, 4))
def test_each_user_who_sends_in_an_interval_is_given_once_in_it(senders, interval):
    selection = Selection(UPLINK, [0, 1, 2], interval, None, NAMES)
    frames = [Frame(n, n, 0, 0, 0, tuple(users), [], None) for n, users in enumerate(senders)]
    records = [record for frame in frames for record in selection.records(frame)]
    wanted = {
        (n // interval, user) for n, users in enumerate(senders) for user in users if user < 3
    }
    assert sorted((r.frame.number // interval, *r.users) for r in records) == sorted(wanted)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--estimates old.npy", "old.npy exists"),
        ("--estimates e.npz", "ends in .npy"),
        ("--estimates -", "standard output"),
        ("--estimates nowhere/e.npy", "no directory"),
        ("--estimates e.npy --packets e.npy", "used twice"),
        ("--estimates e.npy --estimates-step 0", "--estimates-step"),
        ("--estimates e.npy --estimates-step 1,2,3", "--estimates-step"),
        ("--estimates e.npy --estimates-interval nan", "--estimates-interval"),
        ("--estimates e.npy --record nowhere/r.cf32", "no directory"),
        ("--estimates-interval 0", "for --estimates"),
    ],
)
def test_bad_options_are_named_and_leave_the_files_alone(options, cause, capsys):
    Path("old.npy").write_bytes(b"precious")
    assert run(options) == 2
    assert cause in capsys.readouterr().err
    assert sorted(path.name for path in Path().iterdir()) == ["old.npy", "r.cf32"]
    assert Path("old.npy").read_bytes() == b"precious"


def test_no_file_is_left_if_no_chosen_user_is_heard(capsys):
    assert run("--users 0 --estimates e.npy") == 1
    assert "no file of estimates" in capsys.readouterr().err
    assert not Path("e.npy").exists()


def test_the_file_opens_while_it_grows_and_after_a_record_is_cut_short(monkeypatch):
    receiver = DOWNLINK.receiver()
    frames = receiver.push(np.fromfile("r.cf32", "c8")) + receiver.flush()
    file = EstimatesFile(Path("e.npy"), Selection(DOWNLINK, None, 0, None, NAMES))
    for count in range(2):
        assert len(np.load("e.npy")) == count
        file.take(frames[count])
    whole, write = Path("e.npy").read_bytes(), file._write

    def interrupted(offset, data):
        write(offset, data[:100])
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(file, "_write", interrupted)
        file.take(frames[2])
    assert len(np.load("e.npy")) == 2
    file.close()
    assert Path("e.npy").read_bytes() == whole


def test_a_live_run_saves_its_estimates_on_ctrl_c():
    knoma_at = (sys.executable, "-m", "gnuradio.knoma")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    address = ("--zmq", "ipc://socket")
    with (
        subprocess.Popen([*knoma_at, "rx", *address, "--estimates", "e.npy"], **pipes) as rx,
        subprocess.Popen([*knoma_at, "tx", *address, "--packets", "-"], **pipes) as tx,
    ):
        print('{"user": 5, "text": "hello"}', file=tx.stdin, flush=True)
        line = rx.stdout.readline()
        for process in (rx, tx):
            process.send_signal(signal.SIGINT)
            process.wait()
    assert "hello" in line and rx.returncode == 130
    [record] = np.load("e.npy")
    assert record["users"][record["decoded"]].tolist() == [5]
    np.testing.assert_allclose(np.abs(record["channel"]), 1, atol=0.02)
