"""The packet link's blocks, in real flowgraphs."""

import gc
import json
import threading
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pmt
import pytest
from flowgraphs import run_python
from gnuradio import blocks, channels, gr, knoma
from gnuradio.knoma import Packet

LINK = knoma.Link("downlink")
FRAME = LINK.frame_samples


def random_packets(frames, users=range(27)):
    rng = np.random.default_rng(1)
    return [Packet(user, rng.bytes(rng.integers(21))) for _ in range(frames) for user in users]


def pdu(metadata, data=b"abc"):
    return pmt.cons(pmt.to_pmt(metadata), pmt.init_u8vector(len(data), list(data)))


def post(block, port, *messages):
    for message in messages:
        block._post(pmt.intern(port), message)


def post_done(block):
    post(block, "system", pmt.cons(pmt.intern("done"), pmt.from_long(1)))


def transmitted(transmitter):
    sink = blocks.vector_sink_c()
    flowgraph = gr.top_block()
    flowgraph.connect(transmitter, sink)
    flowgraph.run()
    return np.array(sink.data(), dtype=np.complex64), sink.tags()


def received(samples, tags=(), chunk=None, link=LINK, **options):
    """The receiver, its callback's packets and the messages from each of its ports."""
    packets = []
    receiver = knoma.link_receiver_c(link, **{"on_packet": packets.append} | options)
    source = blocks.vector_source_c(samples, False, 1, list(tags))
    valve = blocks.copy(gr.sizeof_gr_complex)
    if chunk:
        valve.set_max_noutput_items(chunk)
    flowgraph = gr.top_block()
    flowgraph.connect(source, valve, receiver)
    stores = {port: blocks.message_debug() for port in ("packets", "status", "points")}
    for port, store in stores.items():
        flowgraph.msg_connect(receiver, port, store, "store")
    flowgraph.run()
    messages = {
        port: [store.get_message(i) for i in range(store.num_messages())]
        for port, store in stores.items()
    }
    return receiver, packets, messages


def time_tag(offset, seconds):
    value = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(seconds % 1))
    return gr.python_to_tag((offset, pmt.intern("rx_time"), value, pmt.PMT_F))


def test_bursts_are_whole_frames_with_exact_length_tags():
    packets = random_packets(3) + random_packets(1, [4])
    transmitter = knoma.link_transmitter_c(LINK, length_tag="burst")
    assert all(map(transmitter.send, packets))
    transmitter.finish()
    samples, tags = transmitted(transmitter)
    np.testing.assert_array_equal(samples, LINK.transmit(packets))
    assert [(tag.offset, str(tag.key), pmt.to_long(tag.value)) for tag in tags] == [
        (i * FRAME, "burst", FRAME) for i in range(4)
    ]
    assert transmitter.counters().items() >= {"frames": 4, "packets": 82}.items()
    with pytest.raises(ValueError, match="finish"):
        transmitter.send(packets[0])


def test_timed_bursts_keep_their_lead_and_never_overlap():
    now = 1_800_000_000
    clock = iter([now, now, now, now + 5]).__next__
    transmitter = knoma.link_transmitter_c(LINK, length_tag="", lead_time=0.25, clock=clock)
    for packet in random_packets(4, [0]):
        transmitter.send(packet)
    transmitter.finish()
    _, tags = transmitted(transmitter)
    assert [(tag.offset, str(tag.key)) for tag in tags] == [
        (i * FRAME, "tx_time") for i in range(4)
    ]
    times = [whole - now + Fraction(part) for whole, part in (pmt.to_python(t.value) for t in tags)]
    assert (times[0], times[3]) == (0.25, 5.25)
    gaps = np.diff([float(time) * LINK.sample_rate for time in times[:3]]) - FRAME
    assert ((gaps > 0) & (gaps < 200)).all()


def test_live_input_is_dropped_and_bad_messages_are_counted():
    bad = [
        pmt.PMT_NIL,
        pmt.intern("hello"),
        pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(1, [1])),
        pmt.cons(pmt.from_long(3), pmt.init_u8vector(1, [1])),
        pmt.cons(pmt.cons(pmt.PMT_T, pmt.PMT_T), pmt.init_u8vector(1, [1])),
        pmt.cons(pmt.to_pmt({"user": 1}), pmt.init_f32vector(1, [1])),
        *(pdu({"user": user}) for user in (-1, 27, 1.5, "3", True)),
        pdu({"user": 1}, bytes(21)),
    ]
    good = [pdu({"user": 2}, bytes([number])) for number in range(5)]
    transmitter = knoma.link_transmitter_c(LINK, queue_packets=3)
    post(transmitter, "packets", *bad, *good, pdu({"user": 5}, b""))
    post_done(transmitter)
    samples, _ = transmitted(transmitter)
    expected = [Packet(2, b"\0"), Packet(5, b""), Packet(2, b"\1"), Packet(2, b"\2")]
    assert LINK.receive(samples) == expected
    assert transmitter.counters()["bad_packets"] == len(bad)
    assert transmitter.counters()["dropped_packets"] == 2


def test_the_radios_reports_are_counted():
    def report(*events):
        codes = pmt.PMT_NIL
        for event in events:
            codes = pmt.list_add(codes, pmt.intern(event))
        values = pmt.dict_add(pmt.make_dict(), pmt.intern("event_code"), codes)
        return pmt.cons(pmt.intern("uhd_async_msg"), values)

    transmitter = knoma.link_transmitter_c(LINK)
    post(transmitter, "async_msgs", report("burst_ack"), report("time_error"), pmt.PMT_T, pdu({}))
    post(transmitter, "async_msgs", report("underflow", "underflow_in_packet"))
    post(transmitter, "async_msgs", report("time_error", "seq_error"))
    transmitter.finish()
    transmitted(transmitter)
    expected = {"late_bursts": 2, "underruns": 1, "sequence_errors": 1}
    assert transmitter.counters().items() >= expected.items()


def test_send_waits_for_room_and_nothing_is_lost_across_a_channel():
    packets, arrived = random_packets(8), []
    transmitter = knoma.link_transmitter_c(LINK, queue_packets=2)
    flowgraph = gr.top_block()
    flowgraph.connect(
        transmitter,
        channels.channel_model(0.02, 3e-3, 1 + 2e-5),
        knoma.link_receiver_c(LINK, on_packet=arrived.append),
    )
    gc.collect()
    flowgraph.start()
    for packet in packets:
        assert transmitter.send(packet)
        assert transmitter.counters()["queued_packets"] <= 2 * 27
    transmitter.finish()
    flowgraph.wait()
    assert sorted(arrived, key=lambda p: p.user) == sorted(packets, key=lambda p: p.user)
    np.testing.assert_allclose([p.frequency_offset for p in arrived], 3000, atol=50)


def test_a_lone_packet_arrives_while_the_stream_is_open_and_stop_frees_a_sender():
    arrived = threading.Event()
    transmitter = knoma.link_transmitter_c(LINK, queue_packets=1)
    flowgraph = gr.top_block()
    flowgraph.connect(transmitter, knoma.link_receiver_c(LINK, on_packet=lambda _: arrived.set()))
    flowgraph.start()
    try:
        transmitter.send(Packet(3, b"now"))
        assert arrived.wait(30)
    finally:
        flowgraph.stop()
        flowgraph.wait()
    assert [transmitter.send(Packet(3, b"late")) for _ in range(3)] == [False] * 3


def test_idle_frames_fill_the_pauses():
    receiver = knoma.link_receiver_c(LINK)
    flowgraph = gr.top_block()
    head = blocks.head(gr.sizeof_gr_complex, 5 * FRAME)
    flowgraph.connect(knoma.link_transmitter_c(LINK, idle_frames=True), head, receiver)
    flowgraph.run()
    assert receiver.counters().items() >= {"frames": 5, "packets": 0}.items()


def test_zeros_fill_the_pauses_between_whole_frames():
    transmitter, sink = knoma.link_transmitter_c(LINK, idle_zeros=True), blocks.vector_sink_c()
    sent = random_packets(2)
    for packet in sent:
        transmitter.send(packet)
    flowgraph = gr.top_block()
    flowgraph.connect(transmitter, blocks.head(gr.sizeof_gr_complex, 5 * LINK.frame_samples), sink)
    flowgraph.run()
    expected = np.concatenate([LINK.transmit(sent), np.zeros(3 * LINK.frame_samples)])
    np.testing.assert_array_equal(sink.data(), expected)
    assert transmitter.counters()["frames"] == 2
    with pytest.raises(ValueError, match="only one"):
        knoma.link_transmitter_c(LINK, idle_frames=True, idle_zeros=True)


@pytest.mark.parametrize("chunk", [None, 363, 7])
def test_every_port_has_the_last_frame_of_a_finite_stream(chunk):
    sent = random_packets(2)
    samples = np.concatenate([np.zeros(777), LINK.transmit(sent)])
    receiver, packets, messages = received(samples, chunk=chunk)
    assert packets == sent
    for packet, message in zip(packets, messages["packets"], strict=True):
        assert bytes(pmt.u8vector_elements(pmt.cdr(message))) == packet.data
        keys = ("user", "snr_db", "frequency_offset", "time", "frame")
        assert pmt.to_python(pmt.car(message)) == {key: getattr(packet, key) for key in keys}
    status = pmt.to_python(messages["status"][-1])
    assert status.items() >= receiver.counters().items()
    assert (status["samples"], status["frames"], status["packets"]) == (len(samples), 2, 54)
    np.testing.assert_allclose(status["packet_rates"], 2e6 / len(samples), rtol=1e-6)
    assert pmt.is_c32vector(pmt.cdr(messages["points"][-1]))


def test_status_is_periodic_and_only_the_chosen_users_have_a_rate():
    samples = LINK.transmit(random_packets(6))
    _, packets, messages = received(samples, users=[3], chunk=100, status_interval=1e-9)
    assert packets == random_packets(6)[3::27]
    assert len(messages["status"]) >= 2
    rates = sum(pmt.to_python(message)["packet_rates"] for message in messages["status"])
    assert np.flatnonzero(rates).tolist() == [3]


def test_rx_time_sets_the_clock_and_only_a_jump_is_a_gap():
    samples = LINK.transmit(random_packets(3, [0]))
    frame_time = FRAME / LINK.sample_rate
    tags = [time_tag(0, 100.5), time_tag(FRAME, 100.5 + frame_time), time_tag(2 * FRAME, 200)]
    tags.append(gr.python_to_tag((5, pmt.intern("rx_time"), pmt.intern("noon"), pmt.PMT_F)))
    receiver, packets, _ = received(samples, tags)
    times = [packet.time for packet in packets]
    np.testing.assert_allclose(times, [100.5, 100.5 + frame_time, 200], rtol=0, atol=5e-6)
    assert receiver.counters()["gaps"] == 1


def test_the_wrong_profile_is_logged_once(tmp_path):
    other = knoma.Link(replace(LINK.profile, payload_bytes=10))
    other.transmit([Packet(0, b"x")] * 4).tofile(tmp_path / "iq")
    log = run_python(f"""
import os; os.dup2(1, 2)
from gnuradio import blocks, gr, knoma
flowgraph = gr.top_block()
source = blocks.file_source(8, {str(tmp_path / "iq")!r})
flowgraph.connect(source, knoma.link_receiver_c(knoma.Link("downlink")))
flowgraph.run()
""")
    assert sum("profile" in line for line in log.splitlines()) == 1


def test_a_failing_callback_ends_the_flowgraph():
    receiver, _, _ = received(LINK.transmit(random_packets(2)), on_packet=lambda _: 1 / 0)
    assert isinstance(receiver.fault(), ZeroDivisionError)


@pytest.mark.parametrize("idle_frames", [False, True])
def test_source_to_sink_ends_by_itself_and_adds_to_the_file(tmp_path, idle_frames):
    path = tmp_path / "packets.jsonl"
    path.write_text("earlier\n")
    transmitter = knoma.link_transmitter_c(LINK, idle_frames=idle_frames)
    receiver = knoma.link_receiver_c(LINK)
    flowgraph = gr.top_block()
    source = knoma.packet_source(LINK, [1, 26], rate=1e3, count=4)
    flowgraph.msg_connect(source, "packets", transmitter, "packets")
    flowgraph.connect(transmitter, receiver)
    flowgraph.msg_connect(receiver, "packets", knoma.packet_sink(path), "packets")
    del source
    gc.collect()
    flowgraph.run()
    earlier, *lines = path.read_text().splitlines()
    assert earlier == "earlier"
    assert sorted((line["user"], line["text"]) for line in map(json.loads, lines)) == [
        (user, f"user {user} #{number}") for user in (1, 26) for number in range(4)
    ]


def test_a_frame_larger_than_the_buffers_passes():
    link = knoma.Link("downlink-massive")
    sent, arrived = random_packets(1, [0, 1943]), []
    transmitter = knoma.link_transmitter_c(link)
    assert all(map(transmitter.send, sent))
    transmitter.finish()
    flowgraph = gr.top_block()
    flowgraph.connect(transmitter, knoma.link_receiver_c(link, [1943], on_packet=arrived.append))
    flowgraph.run()
    assert arrived == sent[1:]


@pytest.mark.parametrize(
    ("block", "options"),
    [
        ("link_transmitter_c", {"link": "downlink"}),
        ("link_transmitter_c", {"lead_time": 0}),
        ("link_transmitter_c", {"lead_time": float("nan")}),
        ("link_transmitter_c", {"clock": 3}),
        ("link_transmitter_c", {"length_tag": None}),
        ("link_transmitter_c", {"queue_packets": 0}),
        ("link_receiver_c", {"users": [27]}),
        ("link_receiver_c", {"on_packet": []}),
        ("link_receiver_c", {"status_interval": 0}),
        ("packet_source", {"rate": 0}),
        ("packet_source", {"count": -1}),
        ("packet_source", {"users": [-1]}),
    ],
)
def test_bad_settings_are_refused_by_name(block, options):
    with pytest.raises(ValueError, match=next(iter(options)).rstrip("s")):
        getattr(knoma, block)(**{"link": LINK} | options)
