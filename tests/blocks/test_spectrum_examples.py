"""Each example that plots a spectrum shows the band of its signal, which comes in bursts."""

import json

import numpy as np
import pytest
import virtual_air
from flowgraphs import compile_examples

PAIRS = [
    ("usrp_rx", "usrp_tx"),
    ("soapy_rx", "soapy_tx"),
    ("usrp_base_station", "usrp_device"),
    ("usrp_two_antennas", "usrp_device"),
    ("usrp_device", "usrp_base_station"),
]
KILOHERTZ = (np.arange(512) - 256) * 1e3 / 512
IN_BAND = (abs(KILOHERTZ) > 10) & (abs(KILOHERTZ) < 360)

# Prints what the plot is given, once it has had a second of signal, and the receiver's counters.
WATCH = """
import importlib, json, sys
from PyQt5 import Qt
from gnuradio import blocks
name, settings = sys.argv[1], json.loads(sys.argv[2])
application = Qt.QApplication([])
window = getattr(importlib.import_module(name), name)(**settings)
probe = blocks.probe_signal_vf(512)
window.connect(vars(window).get("mean_power_1", window.mean_power), probe)
(receiver,) = filter(None, map(vars(window).get, ("receiver", "station", "device")))
window.start()
def wait_for(counter, least):
    while receiver.counters()[counter] < least:
        application.processEvents(Qt.QEventLoop.WaitForMoreEvents)
wait_for("packets", 100)
wait_for("samples", receiver.counters()["samples"] + 1e6)
print(json.dumps([list(probe.level()), receiver.counters()]), flush=True)
window.stop()
window.wait()
"""


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    names = {"link_loopback", *(name for pair in PAIRS for name in pair)}
    return compile_examples(tmp_path_factory.mktemp("examples"), sorted(names))


def watch(compiled, name, **settings):
    output = virtual_air.run("-c", WATCH, name, json.dumps(settings), **compiled).stdout
    spectrum, counters = json.loads(output[output.index("[[") :].splitlines()[0])
    return np.array(spectrum), counters


def radio(name, air, **options):
    if name == "usrp_two_antennas":  # Packets can come only through the second antenna.
        options |= {"antennas": 2, "fault0": "unplugged"}
    if name.startswith("usrp"):
        return {"args": virtual_air.uhd_args(air, name, **options), "frequency": 915e6}
    arguments = virtual_air.soapy_args(air, name, **options)
    return {"driver": "knoma_virtual", "args": arguments, "frequency": 915e6}


def test_the_loopback_shows_its_channel_over_its_noise_and_sends_no_empty_frame(compiled):
    spectrum, counters = watch(compiled, "link_loopback")
    assert counters["packets"] >= 9 * counters["frames"]  # Of 27; a slow source splits a round.
    taps = np.exp(-2j * np.pi * np.outer(KILOHERTZ / 1e3, range(3))) @ [0.9, 0, 0.3j]
    # A comb of pilots would stand 7 dB out of the channel's response.
    assert np.ptp((spectrum - 20 * np.log10(abs(taps)))[IN_BAND]) < 4
    floor = np.median(spectrum[abs(KILOHERTZ) > 450])
    assert floor == pytest.approx(-40 - 10 * np.log10(512), abs=2.5)
    assert spectrum[IN_BAND].min() > floor + 6


@pytest.mark.parametrize(("listener", "sender"), PAIRS)
def test_the_band_stands_out_of_the_noise(compiled, tmp_path, listener, sender):
    sending = radio(sender, tmp_path / "air")
    listening = radio(listener, tmp_path / "air", path_gain=-40, ppm=2)
    if sender == "usrp_device":
        sending["packet-rate"] = 50  # Packets follow the wall clock, and the air may run faster.
    flags = [f"--{key}={value}" for key, value in sending.items()]
    with virtual_air.start(f"{sender}.py", *flags, **compiled):
        spectrum, _ = watch(compiled, listener, **listening)
    outside = spectrum[(abs(KILOHERTZ) > 415) & (abs(KILOHERTZ) < 430)]
    assert spectrum[IN_BAND].min() > np.median(outside) + 0.5
    if listener.endswith("_rx"):
        assert np.ptp(spectrum[IN_BAND]) < 4
