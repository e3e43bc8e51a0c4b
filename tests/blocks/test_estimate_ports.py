"""The receiver's ports "channel" and "symbols", and the view of the first."""

import json
import re
import threading

import numpy as np
import pmt
import pytest
import virtual_air
from estimated_air import assert_on_points, assert_two_paths, two_paths
from flowgraphs import ROOT, compile_examples, grc_options
from gnuradio import blocks, gr, knoma, pdu
from gnuradio.knoma.blocks.flowgraphs.headless import Tap, running
from gnuradio.knoma.link.packet import Frame
from reference import gaussian

SENDERS = [[3, 5, 9], [9], [5]]


def messages(link, ports, **options):
    """(metadata, values) from each of these ports."""
    receiver, flowgraph = knoma.link_receiver_c(link, **options), gr.top_block()
    flowgraph.connect(blocks.vector_source_c(two_paths(link, SENDERS)), receiver)
    stores = [blocks.message_debug() for _ in ports]
    for port, store in zip(ports, stores, strict=True):
        flowgraph.msg_connect(receiver, port, store, "store")
    flowgraph.run()
    assert receiver.fault() is None
    stored = [map(store.get_message, range(store.num_messages())) for store in stores]
    return [[(pmt.to_python(pmt.car(m)), pmt.to_python(pmt.cdr(m))) for m in s] for s in stored]


@pytest.mark.parametrize(
    ("profile", "owners"),
    [("downlink", [(0, None), (2, None)]), ("uplink", [(0, 3), (0, 5), (2, 5)])],
)
def test_the_ports_give_the_chosen_users_channels_and_symbols(profile, owners):
    link = knoma.Link(profile)
    options = {"users": [3, 5], "channel_interval": 0, "channel_step": (1, 4)}
    channels, symbols = messages(link, ["channel", "symbols"], **options)
    assert [(known["frame"], known.get("user")) for known, _ in channels] == owners
    for known, gains in channels:
        frequencies = known["subcarrier_frequencies"]
        np.testing.assert_allclose(frequencies, link.subcarrier_frequencies[::4])
        assert_two_paths(link, gains.reshape(known["shape"]), frequencies)
        assert 0 < known["error_var"] < 1e-4
        assert known["delay_spread"] == pytest.approx(3e-6 * 0.5 * 0.2 / 0.29, rel=0.2)
    assert [(known["frame"], known["user"]) for known, _ in symbols] == [(0, 3), (0, 5), (2, 5)]
    for known, values in symbols:
        assert known["decoded"]
        assert_on_points(link, values)


def test_a_base_station_gives_each_antennas_channel_snr_and_fault():
    link = knoma.Link("uplink")
    slots = two_paths(link, [[], *SENDERS], noise_var=0)  # slot 0 is the beacon's
    noise = gaussian(np.random.default_rng(1), (2, len(slots)), 1) * np.sqrt([[1e-6], [1e-5]])
    heard = np.outer([1, 0.5j], slots) + noise
    station = knoma.base_station_cc(link, [3, 5], antennas=3, channel_interval=0)
    flowgraph, stores = gr.top_block(), {}
    for antenna, samples in enumerate([*heard, 0 * slots]):
        flowgraph.connect(blocks.vector_source_c(samples), (station, antenna))
    flowgraph.connect(station, blocks.null_sink(gr.sizeof_gr_complex))
    for port in ("channel", "symbols", "status", "estimates"):
        stores[port] = blocks.message_debug()
        flowgraph.msg_connect(station, port, stores[port], "store")
    flowgraph.run()
    assert station.fault() is None
    channels, symbols, statuses, estimates = (
        [pmt.to_python(store.get_message(index)) for index in range(store.num_messages())]
        for store in stores.values()
    )

    assert [(known["frame"], list(known["user"])) for known in estimates] == [
        *enumerate(SENDERS, 1)
    ]
    for got in (channels, symbols):
        assert [(known["frame"], known["user"]) for known, _ in got] == [(1, 3), (1, 5), (3, 5)]
    for known, values in channels:
        gains = values.reshape(known["shape"])
        assert_two_paths(link, gains[0], known["subcarrier_frequencies"])
        assert abs(gains[1] - 0.5j * gains[0]).mean() < 0.01 and not gains[2].any()
    for _, values in symbols:
        assert_on_points(link, values)
    for known in [statuses[-1], *(known for known, _ in channels + symbols)]:
        assert known["antenna_fault"] == ["", "", "dead"]
        assert known["antenna_noise_db"][1] == pytest.approx(-50, abs=1)
        assert known["antenna_snr_db"][0] > known["antenna_snr_db"][1] + 6
    assert "antenna 2 is dead" in statuses[-1]["warning"]


def test_the_views_show_each_antenna(tmp_path):
    script = f"""
import json, sys
sys.path.insert(0, {str(ROOT / "tests")!r})
from PyQt5 import Qt
from estimated_air import two_paths
from gnuradio import blocks, gr, knoma
application = Qt.QApplication([])
link = knoma.Link("uplink")
receiver, flowgraph = knoma.link_receiver_c(link, antennas=2), gr.top_block()
for antenna in (0, 1):
    samples = antenna * two_paths(link, [[5]], 1e-5)
    flowgraph.connect(blocks.vector_source_c(samples), (receiver, antenna))
views = dict(status=knoma.link_view(), channel=knoma.channel_view("", 5))
for port, view in views.items():
    flowgraph.msg_connect(receiver, port, view, port)
flowgraph.run()
texts = []
for panel in (view.widget() for view in views.values()):
    panel.refresh()
    panel.grab()
    texts.append([label.text() for label in panel.antennas.labels if label.isVisibleTo(panel)])
panel.antenna_chooser.setValue(1)
print(json.dumps([texts, panel.frame_map.levels.tolist()]))
"""
    output = virtual_air.run("-c", script, **grc_options(tmp_path)).stdout
    texts, levels = json.loads(next(line for line in output.splitlines() if line[:2] == "[["))
    for dead, working in texts:
        assert dead == "Antenna 0:  dead"
        assert re.fullmatch(r"Antenna 1:  SNR \d+\.\d dB, noise -(49|50|51) dBFS", working)
    link = knoma.Link("uplink")
    assert_two_paths(link, 10 ** (np.array(levels) / 20), link.subcarrier_frequencies)


@pytest.mark.parametrize(
    ("port", "unused"),
    [("packets", ["channel", "error_var", "symbols"]), ("channel", ["symbols"])],
)
def test_nothing_is_computed_for_an_open_port(monkeypatch, port, unused):
    for name in unused:
        monkeypatch.setattr(Frame, name, None)
    [got] = messages(knoma.Link("downlink"), [port])
    assert len(got) == (5 if port == "packets" else 1)  # all frames lie in one interval


def test_a_stock_block_turns_the_channel_into_a_stream():
    link = knoma.Link("downlink")
    shape = (link.frame_samples // 544, len(link.subcarrier_frequencies))
    gains, is_whole = [], threading.Event()

    def take(items):
        gains.extend(items)
        if len(gains) == shape[0] * shape[1]:
            is_whole.set()

    receiver, flowgraph = knoma.link_receiver_c(link), gr.top_block()
    to_stream = pdu.pdu_to_stream_c(pdu.EARLY_BURST_APPEND, 64)
    flowgraph.connect(blocks.vector_source_c(two_paths(link, SENDERS)), receiver)
    flowgraph.msg_connect(receiver, "channel", to_stream, "pdus")
    flowgraph.connect(to_stream, Tap(take))
    with running(flowgraph, [receiver]):
        assert is_whole.wait(30)
    assert_two_paths(link, np.reshape(gains, shape), link.subcarrier_frequencies)


@pytest.mark.parametrize("block", ["link_receiver_c", "base_station_cc"])
@pytest.mark.parametrize(
    "options",
    [{"channel_users": [27]}, {"channel_interval": -1}, {"channel_step": 0}, {"channel_step": ()}],
)
def test_bad_settings_are_refused_by_name(block, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        getattr(knoma, block)(knoma.Link("uplink"), **options)


def test_the_view_shows_the_chosen_users_level_and_ignores_other_messages(tmp_path):
    script = f"""
import json, sys
sys.path.insert(0, {str(ROOT / "tests")!r})
from PyQt5 import Qt
from estimated_air import two_paths
from gnuradio import blocks, gr, knoma
application = Qt.QApplication([])
link = knoma.Link("uplink")
receiver, view = knoma.link_receiver_c(link, channel_interval=0), knoma.channel_view("", 5)
flowgraph = gr.top_block()
flowgraph.connect(blocks.vector_source_c(two_paths(link, {SENDERS})), receiver)
for port in ("channel", "symbols", "status", "packets"):
    flowgraph.msg_connect(receiver, port, view, "channel")
flowgraph.run()
panel, texts = view.widget(), []
for user in (5, 4, 9):
    panel.chooser.setValue(user)
    panel.refresh()
    panel.grab()
    texts.append(panel.summary.text())
print(json.dumps([texts, panel.frame_map.levels.tolist()]))
"""
    output = virtual_air.run("-c", script, **grc_options(tmp_path)).stdout
    texts, levels = json.loads(next(line for line in output.splitlines() if line[:2] == "[["))
    assert [text[:7] for text in texts] == ["Frame 2", "Waiting", "Frame 1"]
    link = knoma.Link("uplink")
    assert_two_paths(link, 10 ** (np.array(levels) / 20), link.subcarrier_frequencies)


def test_the_fading_example_shows_the_doppler_that_was_set(tmp_path):
    script = """
from PyQt5 import Qt
from gnuradio import knoma
from fading_link import fading_link
application = Qt.QApplication([])
window = fading_link(doppler=60)
window.msg_disconnect(window.source, "packets", window.transmitter, "packets")
for number in range(3 * 27):
    window.transmitter.send(knoma.Packet(number % 27, b"%d" % number))
window.transmitter.finish()
window.run()
window.channel_view.widget().refresh()
print(window.channel_view.widget().summary.text().split("Doppler")[1].split()[0])
"""
    output = virtual_air.run("-c", script, **compile_examples(tmp_path, ["fading_link"])).stdout
    assert 30 < float(output.splitlines()[-1]) < 120  # one frame holds under a cycle
