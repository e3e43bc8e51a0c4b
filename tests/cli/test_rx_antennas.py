"""`knoma rx` with several antennas: on recordings, and on the virtual radio."""

import json
from contextlib import ExitStack
from pathlib import Path
from subprocess import PIPE

import numpy as np
import pytest
import sigmf
import virtual_air
from gnuradio import knoma
from gnuradio.knoma.cli import _parser, main
from gnuradio.knoma.io.recording_writer import write_recording
from gnuradio.knoma.io.slot_recording import SlotCutter
from reference import gaussian

KNOMA = ("-m", "gnuradio.knoma")
DATA = np.random.default_rng(0).bytes(6000)


@pytest.fixture(autouse=True)
def in_scratch_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command):
    return main(command.split())


def lines_in(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def texts_in(path):
    return [(line["user"], line["text"]) for line in lines_in(path)]


def record(profile, gains, noise_vars):
    link = knoma.Link(profile)
    sent = link.transmit([knoma.Packet(3, b"hello")])
    noise = gaussian(np.random.default_rng(0), (len(gains), len(sent)), 1)
    heard = np.outer(gains, sent) + np.sqrt(noise_vars)[:, None] * noise
    with write_recording("r.sigmf-meta", link.profile, antennas=len(gains)) as write:
        write(heard)
    return heard.astype(np.complex64)


@pytest.mark.parametrize("profile", ["downlink", "uplink"])
def test_a_recording_replays_whole_and_each_antenna_is_reported(profile, capsys):
    heard = record(profile, [0, 0.2j, 0.4], [0, 1e-4, 1e-5])
    assert run("rx --recording r.sigmf-meta --packets got --estimates e.npy --record c.sigmf") == 0
    assert texts_in("got") == [(3, "hello")]
    assert np.array_equal(sigmf.fromfile("c.sigmf").read_samples().T, heard)

    (saved,) = np.load("e.npy")
    assert abs(saved["channel"]).mean(axis=(1, 2)) == pytest.approx([0, 0.2, 0.4], abs=0.01)
    assert saved["antenna_fault"].tolist() == ["dead", "", ""]
    assert saved["antenna_noise_db"][1:] == pytest.approx([-40, -50], abs=1)
    assert np.diff(saved["antenna_snr_db"][1:]) == pytest.approx(16, abs=1.5)

    report = capsys.readouterr().err
    rows = [row.split() for row in report.partition("noise dBFS  fault\n")[2].splitlines()[:3]]
    assert [row[3] for row in rows] == ["dead", "none", "none"]
    assert [float(row[1]) for row in rows[1:]] == pytest.approx(
        saved["antenna_snr_db"][1:], abs=0.1
    )
    assert "antenna 0 is dead" in report


def test_raw_iq_is_read_and_written_interleaved(capsys):
    record("downlink", [0, 0.3], [1e-4, 1e-4])
    assert run("rx --recording r.sigmf-meta --record raw.ci16 --packets got") == 0
    assert "read the recording with --antennas 2" in capsys.readouterr().err
    assert run("rx --recording raw.ci16 --antennas 2 --packets again") == 0
    assert texts_in("again") == [(3, "hello")]
    assert run("rx --recording r.sigmf-meta --antennas 1") == 1
    assert "Only the first 1 of its 2 channels" in capsys.readouterr().err


def test_the_duration_counts_sample_times():
    heard = record("downlink", [0.3, 0.3], [1e-4, 1e-4])
    assert run("rx --recording r.sigmf-meta --duration 0.001 --record c.sigmf") == 1
    assert np.array_equal(sigmf.fromfile("c.sigmf").read_samples().T, heard[:, :1000])


def test_a_base_station_records_whole_slots_of_all_antennas():
    link, written = knoma.Link("uplink"), []
    slot = link.frame_samples
    places = np.arange(slot // 2, 4 * slot) * np.array([[1], [1j]])
    cutter = SlotCutter(link.profile, lambda samples: written.append(samples.copy()), antennas=2)
    for part in np.split(np.delete(places, 2 * slot, axis=1), [100, 2 * slot], axis=1):
        cutter.set_time(part[0, 0].real / link.sample_rate)
        cutter.push(part)
    expected = [np.arange(n * slot, (n + 1) * slot) * np.array([[1], [1j]]) for n in (1, 3)]
    assert np.array_equal(written, expected)


@pytest.mark.parametrize("flag", ["--a", "--ant", "--antenn", "--antenna", "--rx-ant"])
def test_the_port_keeps_its_abbreviations(flag):
    args = _parser().parse_args(["rx", "--uhd", "x", flag, "RX2", "--antennas", "2"])
    assert (args.antenna, args.antennas) == ("RX2", 2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--recording r.sigmf-meta --antennas 0", "--antennas"),
        ("--recording r.sigmf-meta --antennas 9", "from 1 to 8"),
        ("--recording r.sigmf-meta --antennas 3", "2 channels, too few for 3"),
        ("--zmq ipc://socket --antennas 2", "--zmq carries one antenna"),
    ],
)
def test_bad_input_is_refused(capsys, options, cause):
    record("downlink", [0.3, 0.3], [0, 0])
    assert run(f"rx {options}") == 2
    assert cause in capsys.readouterr().err


def radio(library, name, **options):
    arguments = getattr(virtual_air, f"{library}_args")(Path("air").absolute(), name, **options)
    return "-f", "915M", f"--{library}", arguments


@pytest.mark.parametrize("library", ["uhd", "soapy"])
def test_a_radio_with_too_few_channels_is_refused(library):
    options = radio(library, "rx", antennas=2)
    rx = virtual_air.run(*KNOMA, "rx", "--antennas", 3, *options, check=False)
    assert rx.returncode == 2
    assert "2 receive channels, too few for 3 antennas" in rx.stderr.splitlines()[-1]


@pytest.mark.parametrize("library", ["uhd", "soapy"])
def test_the_channels_stay_aligned_through_overflows(library):
    Path("in").write_bytes(DATA)
    faults = {"overflow_every": 40_001, "overflow_samples": 1234}
    receiver = radio(library, "rx", antennas=2, correlation=1, phase1=2, noise=-90, **faults)
    sender = radio(library, "tx", path_gain=-30)
    options = "--antennas 2 --gain 20 --count 150 --duration 20 --record r.sigmf --packets got"
    with virtual_air.start(*KNOMA, "tx", "in", "--repeat", 10, *sender):
        rx = virtual_air.run(*KNOMA, "rx", *options.split(), *receiver)
    assert library == "soapy" or "Samples were lost" in rx.stderr
    first, second = sigmf.fromfile("r.sigmf").read_samples().T
    assert len(first) > 2 * faults["overflow_every"]
    # A slip of one sample, or a channel without the gain or the tuning, leaves most of the signal.
    assert np.var(second - np.exp(2j) * first) < 1e-3 * np.var(first)


# Nine users each, from this one on. The seeds put the first two, which stand still, in fades that
# leave one antenna more than 30 dB below the other.
DEVICES = {
    0: {"name": "a", "seed": 183, "tdl": "C", "ppm": 2, "delay": 4.3e-6},
    9: {"name": "b", "seed": 1736, "tdl": "C", "ppm": -2, "clock": 77.7},
    18: {"name": "c", "tdl": "C", "delay_spread": 1e-6, "doppler": 5, "ppm": 0.7},
}


@pytest.mark.timeout(400)
def test_a_two_antenna_base_station_hears_three_fading_devices_and_its_recording_replays():
    Path("p.yml").write_text("base: uplink\nslots: 3")
    common = ("-p", "p.yml", "--lead-time", 0.05, "--tx-gain", 10, "--rx-gain", 20)
    sent = [(user, f"{user} #{number}") for user in range(27) for number in range(6)]
    station = (
        f"rx --antennas 2 --count {len(sent)} --duration 10 --target-snr-db 11 --packets got "
        "--record r.sigmf"
    )
    own = {"antennas": 2, "noise0": -62, "noise1": -65, "gain1": 4, "phase1": 1, "clock": 7.654321}
    commands = [(*station.split(), *radio("uhd", "base", receivers=4, self_gain=-40, **own))]
    for first, options in DEVICES.items():
        lines = [json.dumps({"user": u, "text": text}) for u, text in sent if 0 <= u - first < 9]
        Path(f"from{first}").write_text("\n".join(lines))
        device = f"tx --packets from{first} --users {first}-{first + 8}"
        commands.append((*device.split(), *radio("uhd", path_gain=-36, noise=-100, **options)))
    with ExitStack() as stack:
        processes = [
            stack.enter_context(virtual_air.start(*KNOMA, *command, *common, stderr=PIPE))
            for command in commands
        ]
        reports = [process.communicate()[1] for process in processes]
        assert [process.returncode for process in processes] == [0] * 4, "\n".join(reports)
    assert sorted(texts_in("got")) == sent

    assert run("rx --recording r.sigmf --packets again") == 0
    assert texts_in("again") == texts_in("got")

    link, samples = knoma.Link("p.yml"), sigmf.fromfile("r.sigmf").read_samples().T
    for alone, heard, unheard in zip(samples, (0, 9), (9, 0), strict=True):
        users = {packet.user for frame in link.receiver().push(alone) for packet in frame.packets}
        assert users >= set(range(heard, heard + 9))
        assert users.isdisjoint(range(unheard, unheard + 9))
