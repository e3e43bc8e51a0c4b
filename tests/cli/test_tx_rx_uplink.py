import json
from pathlib import Path
from subprocess import PIPE
from types import SimpleNamespace

import numpy as np
import pytest
import virtual_air
from gnuradio import knoma
from gnuradio.knoma.cli import main
from gnuradio.knoma.cli._link_reports import device_diagnosis
from gnuradio.knoma.io.slot_recording import SlotCutter
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import gaussian

DATA = np.random.default_rng(0).bytes(600)
LINK = knoma.Link("uplink")
SLOT = LINK.frame_samples
RADIO = "--uhd type=soapy,driver=knoma_virtual -f 915M"  # without `air`, it cannot open


@pytest.fixture(autouse=True)
def in_scratch_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").write_bytes(DATA)
    Path("lines").write_text('{"user": 20, "text": "hello"}\n')
    Path("p.yml").write_text("base: uplink\nslots: 3")


def run(command):
    return main(command.split())


def on_radio(command, name, **options):
    arguments = virtual_air.uhd_args(Path("air").absolute(), name, **options)
    common = ("-p", "p.yml", "-f", "915M", "--lead-time", 0.05, "--uhd", arguments)
    return "-m", "gnuradio.knoma", *command.split(), *common


def packets_in(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def test_recordings_of_two_devices_add_up_and_each_user_is_measured(capsys):
    assert run("tx in -p uplink --users 3-7 --recording a.cf32") == 0
    assert run("tx --packets lines -p uplink --users 20,21 --recording b.cf32") == 0
    samples = np.fromfile("a.cf32", "c8")
    samples[5:SLOT] += 0.5 * np.fromfile("b.cf32", "c8")[:-5]
    samples += gaussian(np.random.default_rng(1), len(samples), 1e-4)
    samples.tofile("sum.cf32")
    assert run("rx -p uplink --recording sum.cf32 -o out --packets got") == 0
    assert Path("out").read_bytes() == DATA
    (hello,) = [packet for packet in packets_in("got") if packet["user"] == 20]
    assert (hello["level_db"], hello["delay"]) == pytest.approx((-6.02, 5), abs=0.3)
    rows = [line.split() for line in capsys.readouterr().err.splitlines()]
    table = {int(row[0]): int(row[1]) for row in rows if row[0].isdigit()}
    assert table == {3: 9, 4: 9, 5: 8, 6: 8, 7: 8, 20: 1}  # 40 pieces and two descriptions
    assert run("tx --packets got -p uplink --recording again.cf32") == 0


def test_two_devices_reach_a_base_station_whose_recording_replays():
    gains = "--tx-gain 10 --rx-gain 20 --tx-antenna TX/RX --rx-antenna RX2"
    station = f"rx -o out --packets got --record r.sigmf --target-snr-db 9 --duration 60 {gains}"
    with (
        virtual_air.start(
            *on_radio(station, "base", clock=7.654321, self_gain=-40, noise=-62, receivers=3),
            stderr=PIPE,
        ) as base,
        virtual_air.start(
            *on_radio(f"tx --packets lines --users 20 {gains}", "a", ppm=-2, path_gain=-30)
        ) as short,
        virtual_air.start(
            *on_radio(f"tx in --users 3-5 {gains}", "b", ppm=2, path_gain=-35, delay=4e-6)
        ) as long,
    ):
        assert "transmits its beacon on 915 MHz" in base.stderr.read()
        assert (base.wait(), short.wait(), long.wait()) == (0, 0, 0)
    assert Path("out").read_bytes() == DATA
    live = packets_in("got")
    assert [packet["text"] for packet in live if packet["user"] == 20] == ["hello"]
    own = [packet for packet in live if packet["user"] == 3]
    assert (own[0]["delay"], own[-1]["delay"]) == pytest.approx((0, 0), abs=0.5)  # the path has 8
    for packet in (own[0], own[-1]):  # the probes have set the level before the first packet
        level = packet["snr_db"] - 20 * np.log10(abs(LINK.scheme.weights[3]))
        assert level == pytest.approx(9, abs=2)

    assert run("rx --recording r.sigmf --packets again") == 0
    assert [p["data"] for p in packets_in("again")] == [p["data"] for p in live]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("tx in --timeout 0.2", "No beacon was heard"),
        ("rx --duration 0.2 --clock-source external --time-source external", "No device was heard"),
    ],
)
def test_an_end_that_is_alone_says_so(command, cause):
    alone = virtual_air.run(*on_radio(command, "alone"), check=False)
    assert (alone.returncode, cause in alone.stderr) == (1, True), alone.stderr


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ({"locked": False, "frames": 0, "reports": 0}, "too few in a row to lock"),
        ({"reports": 0}, "unanswered"),
        ({"locked": False}, "beacon was lost"),
        ({"late_bursts": 2}, "raise --lead-time"),
    ],
)
def test_a_device_names_the_stage_at_which_it_stopped(faults, cause):
    status = {**dict.fromkeys(LINK.device([0]).counters, 0), "late_bursts": 0, "warning": None}
    status |= {"locked": True, "samples": 10**6, "beacons": 5, "frames": 9, "reports": 9}
    assert device_diagnosis(status, has_sent_all=True) == []
    (sentence,) = device_diagnosis(status | faults, has_sent_all=False)
    assert cause in sentence


def test_a_radio_without_a_clock_is_refused():
    from gnuradio.knoma.blocks.flowgraphs.headless_uplink import ClockCheck

    still = SimpleNamespace(get_real_secs=lambda: 0.0)
    check = ClockCheck(SimpleNamespace(get_time_now=lambda: still), 1e6)
    with pytest.raises(ValueError, match="cannot time"):
        check(10**6)


@settings(max_examples=10)
@given(st.integers(0, 20 * SLOT), st.integers(0, 4 * SLOT), st.integers(0, 3 * SLOT))
def test_a_base_station_records_the_slots_that_came_whole(start, before_gap, gap):
    places = np.delete(np.arange(start, start + 12 * SLOT), np.s_[before_gap : before_gap + gap])
    written = []
    cutter = SlotCutter(LINK.profile, lambda slot: written.append(slot.tolist()))
    for part in np.split(places, [before_gap // 2, before_gap]):
        if len(part):
            cutter.set_time(part[0] / LINK.sample_rate)
            cutter.push(part.astype("c8"))
    whole = np.flatnonzero(np.bincount(places // SLOT) == SLOT)
    assert written == [(np.arange(n * SLOT, (n + 1) * SLOT) * (n % 9 > 0)).tolist() for n in whole]


def test_the_bit_rate_leaves_out_the_beacons_slot(capsys):
    assert run("profile uplink") == 0
    assert f"{8 * 160 / (9 * SLOT / 1e6):,.0f} bit/s a user" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("rx -p uplink --uhd type=soapy,driver=knoma_virtual", "--frequency"),
        ("rx -p uplink --soapy driver=knoma_virtual -f 915M", "timed bursts"),
        ("tx in -p uplink --soapy driver=knoma_virtual -f 915M", "timed bursts"),
        (f"tx in -p uplink {RADIO} --lead-time 0", "--lead-time"),
        (f"tx in -p uplink {RADIO} --timeout nan", "--timeout"),
        (f"tx --packets lines -p uplink {RADIO} --users 3", "line 1: user 20 is not one"),
        (f"rx -p uplink {RADIO} --target-snr-db nan", "--target-snr-db"),
        (f"rx {RADIO} --tx-gain 3", "uplink --profile"),
        ("rx -p uplink --recording in --lead-time 1", "with --uhd"),
    ],
)
def test_bad_input_is_refused(capsys, command, cause):
    assert run(command) == 2
    assert cause in capsys.readouterr().err
