"""The device's decisions alone, on made-up reports and beacons. There are no samples here."""

import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.link.mac.alignment import Alignment
from gnuradio.knoma.link.mac.beacon import Cycle, Report
from gnuradio.knoma.link.mac.beacon_lock import BeaconLock
from gnuradio.knoma.link.packet import Frame
from gnuradio.knoma.link.uplink.format import UplinkFormat
from hypothesis import given
from hypothesis import strategies as st

CYCLE = Cycle(UplinkFormat(knoma.Link("uplink").profile))
LENGTH, PERIOD = CYCLE.length, CYCLE.length * CYCLE.slot_seconds


def steer(paths_db, is_steady=False, burst_slots=1):
    """The alignment, and its gain in each cycle. A burst on a path of NaN goes unanswered."""
    alignment, gains = Alignment(32, 14, LENGTH, 2 * LENGTH, probe=True), []
    for cycle, path_db in enumerate(paths_db):
        slots = range(cycle * LENGTH + 1, cycle * LENGTH + 1 + burst_slots)
        sent = {slot: used for slot in slots if (used := alignment.for_slot(slot))}
        reports = [Report(slot, -x.advance, x.gain_db + path_db, 0) for slot, x in sent.items()]
        alignment.hear((cycle + 1) * LENGTH, [] if np.isnan(path_db) else reports[-1:], is_steady)
        gains.append(alignment.corrections.gain_db)
    return alignment, np.array(gains)


def test_power_control_follows_the_mean_power_and_not_the_fades():
    """Flat Rayleigh fading has a spread of 5.6 dB, and decibels whose mean is 2.5 dB low."""
    _, gains = steer(10 + 10 * np.log10(np.random.default_rng(0).exponential(size=3000)))
    assert gains.mean() == pytest.approx(-10, abs=0.4)
    assert gains.std() < 1.4  # 1.1 dB for a mean of 16


@pytest.mark.parametrize(("first_db", "reports"), [(-20, 3), (6, 10)])
def test_a_probe_in_a_fade_or_at_a_peak_is_soon_outweighed(first_db, reports):
    _, gains = steer([10 + first_db] + [10] * reports)
    assert gains[-1] == pytest.approx(-10, abs=1.3)


@given(st.floats(-15, 15), st.integers(4, 40))
def test_a_step_in_a_still_path_is_followed_in_two_reports(step_db, before):
    _, gains = steer([10] * before + [10 + step_db] * 2)
    assert gains[-1] == pytest.approx(-10 - step_db, abs=1e-6)


@pytest.mark.parametrize(
    ("is_steady", "silent_cycles", "searches"), [(True, 3, 1), (False, 9, 0), (False, 10, 1)]
)
def test_a_device_waits_longer_for_answers_when_its_beacons_fade(
    is_steady, silent_cycles, searches
):
    """An answer is overdue after two cycles."""
    alignment, _ = steer([0, 0] + [np.nan] * silent_cycles, is_steady, burst_slots=8)
    assert alignment.counters["searches"] == searches


@pytest.mark.parametrize(("beacons", "rise_db"), [([1, 2, 3, 4], 14), ([1, 3, 4], 7)])
def test_probes_rise_by_less_when_their_answer_may_have_been_lost(beacons, rise_db):
    alignment = Alignment(32, 14, LENGTH, 2 * LENGTH, probe=True)
    sweep = [alignment.for_slot(slot) for slot in range(10)]
    for number in beacons:
        alignment.hear(number * LENGTH, [], True)
    assert alignment.for_slot(50).gain_db - sweep[0].gain_db == rise_db


def locked(numbers, offsets=0, snrs_db=10, late=0):
    lock = BeaconLock(CYCLE)
    for number, offset, snr_db, samples in np.broadcast(numbers, offsets, snrs_db, late):
        lock.hear(Frame(number, number * PERIOD + samples / 1e6, snr_db, offset, 0, (), [], None))
    return lock


@given(st.floats(-1000, 1000))
def test_a_device_foresees_a_drifting_carrier(drift):
    numbers = np.array([0, 1, 2, 4, 5, 7, 8, 9])
    middles = numbers * PERIOD + CYCLE.beacon.frame_samples / 2e6
    lock = locked(numbers, 300 + drift * middles)
    assert lock.frequency_at(11 * LENGTH) == pytest.approx(300 + drift * 11 * PERIOD, abs=1)


def test_a_beacon_in_a_fade_hardly_moves_the_carrier():
    lock = locked(range(8), [100] * 7 + [160], [10] * 7 + [-10])
    assert lock.frequency_at(10 * LENGTH) == pytest.approx(100, abs=1)


def test_beacons_that_move_among_the_echoes_keep_the_lock():
    assert locked(range(4), late=[0, 0, 0, 28]).is_locked(3.5 * PERIOD)
    assert not locked(range(4), late=[0, 0, 0, 100]).is_locked(3.5 * PERIOD)


def test_fades_and_lost_beacons_show_that_a_channel_is_not_steady():
    assert locked(range(4), snrs_db=[10, 10.5, 9.5, 10]).is_steady
    assert not locked(range(4), snrs_db=[10, 13, 7, 10]).is_steady
    assert not locked([0, 1, 3, 4]).is_steady
