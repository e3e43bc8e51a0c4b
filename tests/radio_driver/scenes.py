"""Flowgraphs on the virtual radio. `scenes.py NAME AIR OPTIONS` runs one and pickles its result."""

import json
import pickle
import sys
import threading
import time

import numpy as np
import pmt
from gnuradio import blocks, gr, soapy, uhd
from gnuradio.knoma import virtual_radio

RATE = 1e6
CARRIER = 915e6
PERIOD = 20_000  # samples between beacons
PULSE = np.hanning(41) / 2


def radio(air, label, sends, api="uhd", rate=RATE, carrier=CARRIER, lo=0, gain=0, **options):
    """A source or a sink. Options that are not named here are device arguments."""
    length_tag = options.pop("length_tag", "")  # UHD only: see the manual
    dc_removal = options.pop("dc_removal", False)
    reference = options.pop("reference", "internal")
    kind = options.pop("kind", "fc32")
    channels = options.pop("channels", [0])
    tuned = range(options.pop("tuned", len(channels)))  # the others keep their defaults
    options = {"name": label, "pace": "lockstep", "noise": -300, **options}
    if api == "uhd":
        args = virtual_radio.uhd_args(air, **options), uhd.stream_args(kind, channels=channels)
        block = uhd.usrp_sink(*args, length_tag) if sends else uhd.usrp_source(*args)
        block.set_clock_source(reference, 0)
        block.set_samp_rate(rate)
        for k in tuned:
            block.set_center_freq(uhd.tune_request(carrier, lo), k)
            block.set_gain(gain, k)
        return block
    make, blank = soapy.sink if sends else soapy.source, [""] * len(channels)
    block = make(virtual_radio.soapy_args(air, **options), kind, len(blank), "", "", blank, blank)
    for k in tuned:
        block.set_sample_rate(k, rate)
        block.set_frequency(k, "RF", carrier + lo)
        block.set_frequency(k, "BB", -lo)
        block.set_gain(k, gain)
        block.set_frequency_correction(k, 0)  # as GNU Radio Companion does, with the next four
        block.set_bandwidth(k, 0)
        block.set_antenna(k, "TX/RX")
        block.set_dc_offset(k, 0)
        block.set_iq_balance(k, 0)
        if not sends:
            block.set_gain_mode(k, False)
            block.set_dc_offset_mode(k, dc_removal)
    return block


def tag(offset, key, value):
    return gr.python_to_tag({"offset": offset, "key": pmt.intern(key), "value": value})


def burst_tags(offset, length, seconds):
    tags = [tag(offset, "length", pmt.from_long(length))]
    if seconds is not None:
        when = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(seconds % 1))
        tags.append(tag(offset, "tx_time", when))
    return tags


def record(graph, source, count):
    sink = blocks.vector_sink_c()
    graph.connect(source, blocks.head(gr.sizeof_gr_complex, count), sink)
    return sink


def recorded(sink):
    """The samples, and the rx_time tags as {offset: seconds}."""
    times = [t for t in sink.tags() if str(t.key) == "rx_time"]
    return np.array(sink.data()), {t.offset: sum(pmt.to_python(t.value)) for t in times}


def tones(air, frequencies, level, count, tx, receivers):
    """One radio sends tones without end, and each of `receivers` records them."""
    rate = tx.get("rate", RATE)
    n = np.arange(1000)
    samples = level * np.exp(2j * np.pi * np.outer(n, frequencies) / rate).sum(axis=1)
    sender, listeners = gr.top_block(), gr.top_block()
    sink = radio(air, "tx", True, receivers=len(receivers), **tx)
    sender.connect(blocks.vector_source_c(samples, True), sink)
    sources = [radio(air, f"rx{k}", False, **rx) for k, rx in enumerate(receivers)]
    sinks = [record(listeners, source, count) for source in sources]
    sender.start()
    listeners.run()
    sender.stop()
    sender.wait()
    return [recorded(sink) for sink in sinks]


def record_channels(graph, source, count):
    outputs = range(source.output_signature().min_streams())
    return [record(graph, (source, k), count) for k in outputs]


def on_antennas(air, senders, level, count, receivers):
    """Each of `senders` maps a radio's name to its tone. Gives each receiver's channels."""
    sending, listeners = gr.top_block(), gr.top_block()
    rate = receivers[0].get("rate", RATE)
    for name, frequency in senders.items():
        samples = level * np.exp(2j * np.pi * np.arange(1000) * frequency / rate)
        sink = radio(air, name, True, rate=rate, receivers=len(receivers))
        sending.connect(blocks.vector_source_c(samples, True), sink)
    sources = [radio(air, f"rx{k}", False, **rx) for k, rx in enumerate(receivers)]
    sinks = [record_channels(listeners, source, count) for source in sources]
    sending.start()
    listeners.run()
    sending.stop()
    sending.wait()
    return [[recorded(sink) for sink in each] for each in sinks]


def two_each_way(air):
    """A radio with two channels each way sends a timed burst, and hears it through its leak."""
    own = {"antennas": 2, "channels": [0, 1], "self_gain": 0}
    graph, zeros = gr.top_block(), blocks.multiply_const_cc(0)
    burst = blocks.vector_source_c([0.5] * 100, tags=burst_tags(0, 100, 0.103))
    sink = radio(air, "both", True, length_tag="length", **own)
    graph.connect(burst, (sink, 0))
    graph.connect(burst, zeros, (sink, 1))
    sinks = record_channels(graph, radio(air, "both", False, **own), 5000)
    graph.run()
    return [recorded(each) for each in sinks]


def refusals_of_streams(air):
    """UHD makes its streams when a block starts."""
    errors = []

    def attempt(action, *arguments):
        try:
            action(*arguments)
            errors.append(None)
        except (ValueError, RuntimeError) as error:
            errors.append(str(error))

    for antennas in (2, 4):
        source = radio(air, "x", False, antennas=antennas, channels=[0, 1])
        source.start()
        attempt(radio(air, "x", False, antennas=antennas).start)
        sink = radio(air, "x", True, antennas=antennas)
        attempt(sink.start)
    attempt(source.issue_stream_cmd, uhd.stream_cmd(uhd.stream_mode.STREAM_MODE_START_CONTINUOUS))
    attempt(radio(air, "y", True, antennas=2, channels=[1]).start)
    return errors


class Events(gr.basic_block):
    def __init__(self, expected):
        super().__init__("events", None, None)
        self.seen, self.expected, self.complete = [], expected, threading.Event()
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.note)

    def note(self, message):
        codes = pmt.dict_ref(pmt.cdr(message), pmt.intern("event_code"), pmt.PMT_NIL)
        self.seen.append(str(pmt.car(codes)))
        if len(self.seen) == self.expected:
            self.complete.set()


class Idle(gr.sync_block):
    """Passes samples on and then stays open, as a source of packets does."""

    def __init__(self, samples, tags):
        super().__init__("idle", None, [np.complex64])
        self.samples, self.tags, self.release = samples, tags, threading.Event()

    def work(self, _, outputs):
        if not len(self.samples):
            self.release.wait()
            return -1
        while self.tags:
            self.add_item_tag(0, self.tags.pop())
        count = min(len(self.samples), len(outputs[0]))
        outputs[0][:count], self.samples = self.samples[:count], self.samples[count:]
        return count


def bursts(air, times, length, count, tx, rx):
    """Bursts of level 0.1, 0.2, ... at device `times`, from a sender that then idles."""
    samples = np.repeat(np.arange(1, len(times) + 1) / 10, length)
    tags = [t for k, at in enumerate(times) for t in burst_tags(k * length, length, at)]
    sender, listener = gr.top_block(), gr.top_block()
    source, sink = Idle(samples, tags), radio(air, "tx", True, length_tag="length", **tx)
    sender.connect(source, sink)
    events = Events(len(times))
    if tx.get("api") != "soapy":
        sender.msg_connect(sink, "async_msgs", events, "in")
    heard = record(listener, radio(air, "rx", False, **rx), count)
    sender.start()
    listener.run()
    assert tx.get("api") == "soapy" or events.complete.wait(30), events.seen
    source.release.set()
    sender.stop()
    sender.wait()
    return *recorded(heard), events.seen


def send_and_leave(air, count):
    graph = gr.top_block()
    graph.connect(blocks.vector_source_c([0.5] * count), radio(air, "tx", True))
    graph.run()


def listen(air, count, **rx):
    graph = gr.top_block()
    sink = record(graph, radio(air, "rx", False, **rx), count)
    graph.run()
    return recorded(sink)


def integers(air, values):
    """16-bit samples from UHD to gr-soapy."""
    graph, sink = gr.top_block(), blocks.vector_sink_s(2)
    graph.connect(blocks.vector_source_s(values, vlen=2), radio(air, "tx", True, kind="sc16"))
    source = radio(air, "rx", False, api="soapy", kind="sc16")
    graph.connect(source, blocks.head(4, len(values) // 2), sink)
    graph.run()
    return list(sink.data())


def underflow(air):
    """A stream that stops with no end of burst, and goes on after time has passed."""
    sink, source = radio(air, "tx", True), radio(air, "rx", False)
    events, idle = Events(1), Idle(np.ones(100), [])
    sender, listener = gr.top_block(), gr.top_block()
    joined = blocks.stream_mux(gr.sizeof_gr_complex, [100, 100])
    second = Idle(np.ones(100), [])
    gate, work = threading.Event(), second.work
    second.work = lambda *buffers: work(*buffers) if gate.wait() else 0
    sender.connect(idle, joined, sink)
    sender.connect(second, (joined, 1))
    sender.msg_connect(sink, "async_msgs", events, "in")
    record(listener, source, 50_000)
    sender.start()
    listener.run()
    gate.set()
    events.complete.wait(30)
    idle.release.set()
    second.release.set()
    sender.stop()
    sender.wait()
    return events.seen


def requested_overflow(air):
    """gr-soapy has no time tags, so the loss shows in where a burst's end falls."""
    send_and_leave(air, 5000)
    source = radio(air, "rx", False, api="soapy")
    source.write_setting("overflow", "1200")
    graph = gr.top_block()
    sink = record(graph, source, 8000)
    graph.run()
    return recorded(sink)[0]


def stalled_reader(air):
    """In real time, a reader that stops until the radio's clock is past its buffer."""
    source = radio(air, "rx", False, pace="realtime", rate=4e6)

    class Stall(gr.sync_block):
        def work(self, inputs, outputs):
            if self.nitems_read(0) == 0:
                until = source.get_time_now().get_real_secs() + 0.2
                while source.get_time_now().get_real_secs() < until:
                    time.sleep(0.01)
            outputs[0][:] = inputs[0]
            return len(outputs[0])

    graph, stall = gr.top_block(), Stall("stall", [np.complex64], [np.complex64])
    graph.connect(source, stall)
    sink = record(graph, stall, 100_000)
    graph.run()
    return recorded(sink)[1]


def settings(air):
    source, sink = radio(air, "a", False, clock=7), radio(air, "a", True, clock=7, lo=3e6, gain=12)
    other = radio(air, "b", False, lo=-2e6, rate=2e6)
    seen = {"at opening": source.get_time_now().get_real_secs()}
    sink.set_time_now(uhd.time_spec(100.0))
    seen["same radio"] = source.get_time_now().get_real_secs()
    seen["other radio"] = other.get_time_now().get_real_secs()
    other.set_time_unknown_pps(uhd.time_spec(5.0))
    seen["after a pulse"] = other.get_time_now().get_real_secs()
    seen["carriers"] = [block.get_center_freq(0) for block in (source, sink, other)]
    return {**seen, "gain": sink.get_gain(0), "rate": other.get_samp_rate()}


def refusals(air, cases):
    """The error from opening each case, while a lock-step radio is on the air."""
    present, errors = radio(air, "present", False), []
    for case in cases:
        try:
            radio(**{"air": air, "label": "x", "sends": False, **case})
            errors.append(None)
        except (ValueError, RuntimeError) as error:
            errors.append(str(error))
    del present
    return errors


class Station(gr.basic_block):
    """Finds pulses in what it receives, and sends those that `react` asks for."""

    def __init__(self, react):
        super().__init__("station", [np.complex64], [np.complex64])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_output_multiple(len(PULSE))
        self.react, self.origin, self.tail = react, None, np.zeros(2)

    def forecast(self, _, inputs):
        return [1] * inputs

    def general_work(self, inputs, outputs):
        if self.origin is None:
            first = self.get_tags_in_window(0, 0, 1, pmt.intern("rx_time"))[0]
            self.origin = sum(pmt.to_python(first.value))
        level = np.concatenate([self.tail, abs(inputs[0][:4096])])
        self.tail, middle = level[-2:], level[1:-1]
        peaks = np.flatnonzero((middle > 0.1) & (middle > level[:-2]) & (middle >= level[2:]))
        start = self.origin + (self.nitems_read(0) - 1) / RATE
        pulses = [(start + (n - len(PULSE) // 2) / RATE, middle[n]) for n in peaks]
        self.consume(0, len(middle))
        seconds = self.react(pulses, start + len(middle) / RATE)
        if seconds is None:
            return 0
        outputs[0][: len(PULSE)] = PULSE
        for each in burst_tags(self.nitems_written(0), len(PULSE), seconds):
            self.add_item_tag(0, each)
        return len(PULSE)


def _station(air, name, react, **options):
    graph, station = gr.top_block(), Station(react)
    sink = radio(air, name, True, length_tag="length", **options)
    graph.connect(radio(air, name, False, **options), station, sink)
    graph.run()


def base(air):
    """Send beacons, and print the number of the beacon and the lag, in samples, of each reply."""
    sent = 0

    def react(pulses, now):
        nonlocal sent
        for seconds, _ in pulses:
            print(*divmod(round(seconds * RATE), PERIOD), flush=True)
        if now * RATE > (sent + 0.5) * PERIOD:
            sent += 1
            return sent * PERIOD / RATE
        return None

    _station(air, "base", react)


def device(air, lag, **options):
    """Answer each beacon `lag` samples later. Other devices are too weak to pass for one."""

    def react(pulses, _):
        beacons = [seconds for seconds, level in pulses if level > 0.21]
        return beacons[0] + lag / RATE if beacons else None

    _station(air, f"device{lag}", react, path_gain=-6, **options)


if __name__ == "__main__":
    name, air, options = sys.argv[1:]
    result = globals()[name](air, **json.loads(options))
    with open(f"{air}.pickle", "wb") as file:
        pickle.dump(result, file)
