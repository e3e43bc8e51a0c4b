"""The same waveforms as the release's, and the same error counts on the same seeds.

The counts are pinned as closely as rounding allows. Each margin comes from runs under NumPy 1 and
2, on four SIMD targets, and with the noise variance changed in its seventh digit.
"""

import json

import numpy as np
import pytest
from release import measurements
from release.contents import STORED

COUNTS = json.loads((STORED / "counts.json").read_text())

# Uncoded counts never moved. This leaves room for one close decision on one block.
UNCODED_MARGINS = {"bit": 3, "symbol": 3, "block": 1}
# A decoder gives up when a pass brings no progress, so the last bit decides some packets, and all
# the bits in them. The standard deviation is up to 2.3 packets.
CODED_MARGINS = {"packet": 10}
# On the waterfall it decides whole frames: the standard deviations there are 16 packets on the
# downlink and 3 on the uplink. Below and above, the counts move by 2 at most.
LINK_MARGINS = {
    ("downlink", 3.5): 3,
    ("downlink", 4): 65,
    ("downlink", 5): 1,
    ("uplink", 5): 4,
    ("uplink", 7): 14,
    ("uplink", 11): 1,
}
# The release's `ep` was far too sure under `re_gains`. Mended, it must make fewer errors there.
CORRECTED = {"F2x3*P3 ep downlink:rayleigh"}


def assert_same_waveform(name, samples, tolerance):
    """`tolerance` is a share of the waveform's RMS."""
    with np.load(STORED / "waveforms.npz") as stored:
        released = stored[name]
    assert (samples.dtype, len(samples)) == (np.complex64, COUNTS[f"samples of {name}"])
    rms = np.sqrt(np.mean(np.abs(released) ** 2))
    np.testing.assert_allclose(measurements.digest(samples), released, 0, tolerance * rms)


@pytest.mark.parametrize("profile", measurements.PROFILES)
def test_each_profile_sends_the_same_waveform(profile):
    assert_same_waveform(profile, measurements.waveform(profile), 5e-6)  # rounding gives 6e-7


def test_beacons_and_probes_are_the_same():
    bursts = measurements.uplink_exchange()
    # A probe follows the device's estimate of the carrier, which rounding moves a little.
    for name, tolerance in [("beacon", 5e-6), ("probe", 5e-5), ("answer", 5e-6)]:
        assert_same_waveform(name, bursts[name].samples, tolerance)
        assert bursts[name].time == pytest.approx(COUNTS[f"time of {name}"], abs=1e-9)


@pytest.mark.filterwarnings("ignore::UserWarning")  # of error floors, and of full channels
@pytest.mark.parametrize("sweep", measurements.SWEEPS, ids=lambda s: measurements.sweep_name(s[0]))
def test_a_sweep_counts_the_same_errors(sweep):
    released, today = COUNTS[measurements.sweep_name(sweep[0])], measurements.sweep_errors(*sweep)
    for kind, margin in (CODED_MARGINS if "packet" in released else UNCODED_MARGINS).items():
        errors, total = released[kind]
        if measurements.sweep_name(sweep[0]) in CORRECTED:
            assert 0.8 * errors < today[kind][0] <= errors + margin, kind
            assert today[kind][1] == total
            continue
        assert today[kind] == [pytest.approx(errors, abs=margin), total], kind


@pytest.mark.parametrize(("profile", "ebn0_db"), measurements.LINKS)
def test_a_link_loses_no_more_packets(profile, ebn0_db):
    released = sum(COUNTS[f"{profile} at {ebn0_db} dB"])
    today = sum(measurements.link_losses(profile, ebn0_db))
    assert today <= released + LINK_MARGINS[profile, ebn0_db]
