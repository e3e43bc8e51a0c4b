"""Sweeps of the whole modem, from the command and from Python."""

import csv
import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gnuradio.knoma import Link, Packet, cli
from gnuradio.knoma.channels import Chirps, Pulses, Tone
from gnuradio.knoma.simulation import Case, LinkCase, plot_sweep, read_json, simulate
from gnuradio.knoma.simulation.link_air import draw_burst
from gnuradio.knoma.simulation.link_channel import LinkChannel
from gnuradio.knoma.simulation.link_text import channel_text
from gnuradio.knoma.simulation.link_trials import LinkTrials
from hypothesis import given, settings
from hypothesis import strategies as st
from own_files import counts

USUAL = LinkChannel(delay=8, cfo=0.005)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def knoma(line):
    return cli.main(["simulate", "-j", "1", "-q", *line.split()])


def cases(line):
    args = cli._parser().parse_args(["simulate", "--ebn0-db", "0", *line.split()])
    return cli._sweep_links.link_cases(args)


def test_all_outputs_tell_of_lost_and_wrong_packets(capsys):
    line = "--link downlink uplink -c tdl-d --doppler 0 5 --ebn0-db -5 25 --max-trials 1"
    assert knoma(f"{line} -o a.csv -o a.json -o a.png") == 0
    shown = capsys.readouterr().out
    assert "link uplink, channel tdl-d:delay_spread=300ns,doppler=5,delay=8,cfo=0.005\n" in shown
    assert "wrong packets" in shown
    with open("a.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    columns = ("link", "ebn0_db", "packets", "packet_errors", "wrong_packets")
    assert [tuple(row[name] for name in columns) for row in rows] == [
        (link, level, "27", lost, "0")
        for link in ("downlink", "downlink", "uplink", "uplink")
        for level, lost in (("-5.0", "27"), ("25.0", "0"))
    ]
    assert json.loads(Path("a.json").read_text())["version"] == 2
    assert cli.main(["plot", "a.json"]) == 0
    assert capsys.readouterr().out == shown

    points = read_json("a.json")
    axes = plot_sweep(points[:4], "ebn0_db")
    assert [text.get_text() for text in axes.get_legend().texts] == ["doppler=0", "doppler=5"]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("On-air Eb/N0 (dB)", "Packet error rate")
    uncoded = simulate([Case("P3")], snr_db=[0], max_trials=1, workers=1)
    with pytest.raises(ValueError, match="plot them apart"):
        plot_sweep(points + uncoded)


def test_counts_are_those_of_the_links_own_receiver_however_the_work_is_shared():
    link, case = Link("downlink"), LinkCase("downlink", "tdl-c:doppler=10")
    sweep = {"ebn0_db": [7], "seed": 3, "per_user": True}
    [whole] = simulate([case], max_trials=8, workers=1, **sweep)
    lost = np.zeros(27, int)
    for trial in range(8):
        burst = draw_burst(link, case.conditions(), np.random.SeedSequence(3, spawn_key=(trial,)))
        receiver = link.receiver()
        frames = receiver.push(burst.heard(7)) + receiver.flush()
        lost += [not any(sent in frame.packets for frame in frames) for sent in burst.packets]
    assert 0 < lost.sum() < 8 * 27
    assert whole.counts.per_user["packet"].errors.tolist() == lost.tolist()

    simulate([case], max_trials=3, workers=1, checkpoint="kept.json", **sweep)
    resumed = simulate([case], max_trials=8, workers=2, checkpoint="kept.json", **sweep)
    assert counts(resumed) == counts([whole]) == counts(read_json("kept.json"))


def test_antennas_gain_and_are_kept_apart_in_every_output(capsys):
    """Four antennas gain 6 dB on a still channel, where one needs about 5 dB."""
    line = "--link downlink --antennas 1 4 --correlation 0 0.5 --ebn0-db 2.5 --max-trials 1"
    assert knoma(f"{line} -o a.csv -o a.json") == 0
    shown = capsys.readouterr().out
    assert "channel awgn:delay=8,cfo=0.005,antennas=4,correlation=0.5\n" in shown
    with open("a.csv", newline="") as file:
        rows = [(r["antennas"], r["correlation"], r["packet_errors"]) for r in csv.DictReader(file)]
    assert rows == [("1", "0.0", "27"), ("4", "0.0", "0"), ("4", "0.5", "0")]

    points = read_json("a.json")
    case = LinkCase("downlink", antennas=4, correlation=0.5)
    assert points[2].case == case == pickle.loads(pickle.dumps(case))
    legend = [text.get_text() for text in plot_sweep(points, "ebn0_db").get_legend().texts]
    assert legend == ["1 antenna", "4 antennas", "4 antennas, correlation=0.5"]
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(LinkTrials, "run")  # The checkpoint has every point.
        assert knoma(f"{line} --checkpoint a.json") == 0
    assert capsys.readouterr().out == shown


def test_a_packet_that_nobody_sent_is_counted(monkeypatch):
    receiver = type(Link("downlink").receiver())
    push = receiver.push

    def corrupting(self, samples):
        frames = push(self, samples)
        for frame in frames:
            frame.packets[2] = Packet(2, b"forged")
        return frames

    monkeypatch.setattr(receiver, "push", corrupting)
    [point] = simulate([LinkCase("downlink")], ebn0_db=[20], errors=2, workers=1, per_user=True)
    assert (point.stopped_by, point.counts.trials) == ("errors", 2)
    for kind in ("packet", "wrong"):
        assert point.counts.per_user[kind].errors.tolist() == [0, 0, 2] + [0] * 24


@pytest.mark.parametrize("name", ["downlink", "uplink"])
def test_the_snr_is_the_one_that_a_receiver_measures(name):
    link = Link(name)
    [point] = simulate([LinkCase(link)], snr_db=[3], max_trials=1, workers=1)
    packets = link.receive(draw_burst(link, LinkChannel()).heard(point.ebn0_db))
    weights_db = 20 * np.log10(np.abs(link.scheme.weights))
    assert np.mean([p.snr_db - weights_db[p.user] for p in packets]) == pytest.approx(3, abs=0.5)


def test_results_hold_a_profile_without_its_files(capsys):
    Path("m.csv").write_text("1,1,0\n1,0,1\n")
    Path("mine.yaml").write_text("pattern: '@m.csv*P3'\npayload_bytes: 10\ncp_samples: 64\n")
    assert knoma("--link mine.yaml --ebn0-db 20 --max-trials 1 -o a.json") == 0
    heading = "link downlink (pattern=@m.csv*P3, payload_bytes=10, cp_samples=64), channel awgn:"
    assert (shown := capsys.readouterr().out).startswith(f"{heading}delay=16,")
    case, profile = LinkCase("mine.yaml"), Link("mine.yaml").profile
    Path("m.csv").unlink()
    Path("mine.yaml").unlink()
    [point] = read_json("a.json")
    assert point.case == case == pickle.loads(pickle.dumps(case))
    assert point.case.profile == profile and point.counts.pooled["packet"].errors == 0
    assert cli.main(["plot", "a.json"]) == 0 and capsys.readouterr().out == shown

    document = json.loads(Path("a.json").read_text())
    document["points"][0]["case"]["link"] = "other.yaml"
    Path("a.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="link cannot be"):
        read_json("a.json")


@pytest.mark.parametrize(
    ("flags", "changes"),
    [
        ("", [{}]),
        (
            "-c TDL-A --delay-spread 1us --doppler 40 --hold-power",
            [{"tdl": "A", "delay_spread": 1e-6, "doppler": 40, "hold_power": True}],
        ),
        (
            "-c tdl-c:delay=0 --doppler 2.5,25 --doppler 0.1kHz",
            [{"tdl": "C", "delay_spread": 3e-7, "delay": 0, "doppler": d} for d in (2.5, 25, 100)],
        ),
        (
            "--linewidth 30 --drift 100 --cfo 2% --delay 4 --level-db 3",
            [{"linewidth": 30, "drift": 100, "cfo": 0.02, "delay": 4, "level_db": 3}],
        ),
        (
            "--interferer none tone:+20,frequency=-1e+5 chirps:10+pulses:20,duty=10%,period=2ms",
            [
                {},
                {"interferers": [Tone(20, -1e5)]},
                {"interferers": [Chirps(10), Pulses(20, 0.1, 0.002)]},
            ],
        ),
        (
            "--antennas 1 2 --correlation 0 0.5",
            [{}, {"antennas": 2}, {"antennas": 2, "correlation": 0.5}],
        ),
        ("-c awgn:antennas=4 --correlation 1e-5", [{"antennas": 4, "correlation": 1e-5}]),
        ("-c tone:3 --drift 1", [{"drift": 1, "interferers": [Tone(3)]}]),
    ],
)
def test_flags_and_text_say_the_channel(flags, changes):
    found = [case.conditions() for case in cases(f"--link uplink {flags}")]
    assert found == [replace(USUAL, **each) for each in changes]


@settings(max_examples=40)
@given(st.floats(0, 1e-5), st.floats(0, 1e4), st.floats(0, 1), st.booleans(), st.floats(-90, 90))
def test_the_standard_spelling_keeps_every_value(spread, hertz, share, is_held, level):
    others = Tone(level, -hertz), Chirps(level, None, hertz), Pulses(level, share, spread + 1e-3)
    channel = LinkChannel("E", spread, hertz, hertz, hertz, share, share, share, is_held, others)
    case = LinkCase("uplink", channel_text(channel))
    assert case.conditions() == channel and LinkCase(case.link, case.channel) == case


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: PATTERN"),
        ("P3 --doppler 5", "--doppler acts on a modem's samples; give --link"),
        ("P3 --hold-power", "--hold-power acts on"),
        ("P3 -c tdl-c", "simulate a link, with --link"),
        ("P3 --link uplink", "takes its pattern from the profile"),
        ("--link uplink -d ep", "--detector does not go with --link"),
        ("--link uplink --rate 1/2", "set the key code_rate"),
        ("--link uplnk", "did you mean uplink?"),
        ("--link uplink -c uplink", "use awgn, tdl-a"),
        ("--link uplink --doppler 5", "use the channel tdl-c"),
        ("--link uplink -c tdl-c --doppler fast", "give a number"),
        ("--link uplink -c tdl-c --doppler nan", "must be finite"),
        ("--link uplink -c tdl-c --delay-spread 300", "in seconds"),
        ("--link uplink -c tdl-c:doppler=1 --doppler 2", "given twice"),
        ("--link uplink -c tdl-c:speed=1", "options from delay_spread, doppler"),
        ("--link uplink --antennas 9", "antennas must be from 1 to 8"),
        ("--link uplink -c awgn:antennas=2.5", "antennas must be a whole number"),
        ("--link uplink -c awgn:antennas=2 --antennas 4", "given twice"),
        ("--link uplink --antennas 2 --correlation 2", "correlation must be from 0 to 1"),
        ("--link uplink --correlation 0.5", "add --antennas 2 or more"),
        ("--link uplink -c awgn:hold_power=1", "true or false"),
        ("--link uplink --interferer wifi", "use tone, chirps, pulses"),
        ("--link uplink --interferer 20", "use tone, chirps, pulses"),
        ("--link uplink --interferer tone:20,frequency=1MHz", "hold only"),
    ],
)
def test_what_makes_no_sense_is_refused(line, message, capsys):
    assert knoma(f"{line} --ebn0-db 10") == 2
    assert message in capsys.readouterr().err
