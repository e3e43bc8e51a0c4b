"""The receiving blocks with an input for each antenna."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from flowgraphs import make_tag, run_to_end
from gnuradio import blocks, gr, knoma
from gnuradio.knoma.blocks.listening import BATCH_SAMPLES, ListeningBlock
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import gaussian

RATE = 20e6
DATE = 1_800_000_000  # seconds, at which a float cannot tell these samples apart


def time_tag(offset, place, rate=RATE, origin=DATE):
    """Says that item `offset` is `place` samples after `origin`."""
    whole, fraction = divmod(origin + place / Fraction(rate), 1)
    tag = make_tag(offset, "rx_time")
    tag.value = pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(float(fraction)))
    return tag


def source_of(samples, places, is_tagged=True, **clock):
    """A radio that delivers only these places, and tags the first after each gap."""
    firsts = np.flatnonzero(np.diff(places, prepend=-2) != 1).tolist() if is_tagged else []
    tags = [time_tag(first, int(places[first]), **clock) for first in firsts]
    return blocks.vector_source_c(samples[places], False, 1, tags)


def run(block, sources, chunk=None):
    flowgraph = gr.top_block()
    for port, source in enumerate(sources):
        valve = blocks.copy(gr.sizeof_gr_complex)
        if chunk:
            valve.set_max_noutput_items(chunk + port)
        flowgraph.connect(source, valve, (block, port))
    run_to_end(flowgraph)
    assert block.fault() is None
    return block


class Collector(ListeningBlock):
    def __init__(self, antennas):
        self.times, self.parts = [], [np.zeros((antennas, 0))]
        stream = SimpleNamespace(set_time=self.times.append, warning=None)
        super().__init__(stream, RATE, None, antennas)

    def forecast(self, noutput_items, ninputs):
        return [1] * ninputs

    def step(self, inputs, outputs):
        self._listen(inputs, most=37)
        return 0

    def _take(self, samples):
        self.parts.append(samples.real)

    def rows(self):
        return np.concatenate(self.parts, axis=1)


PLACES = np.arange(200)
COUNT = PLACES + 1.0  # never 0, which marks a lost sample
gaps = st.lists(st.tuples(st.integers(0, 150), st.integers(1, 45)), max_size=3)


def without(gaps):
    return np.setdiff1d(PLACES, [start + i for start, count in gaps for i in range(count)])


@settings(max_examples=40)
@given(st.lists(gaps, min_size=2, max_size=3), st.sampled_from([None, 60]))
def test_inputs_that_lose_samples_alone_are_realigned_by_time(losses, chunk):
    places = [without(each) for each in losses]
    block = run(Collector(len(places)), [source_of(COUNT, each) for each in places], chunk)
    expected = [np.where(np.isin(places[0], own), COUNT[places[0]], 0) for own in places]
    np.testing.assert_array_equal(block.rows(), expected)
    assert (block._realignments > 0) == any(set(own) != set(places[0]) for own in places)


@pytest.mark.parametrize("tagged", [(0, 1), (0,), (1,), ()])
def test_a_common_gap_may_be_tagged_on_any_inputs(tagged):
    places = without([(50, 30)])
    sources = [source_of(COUNT, places, port in tagged, origin=7) for port in range(2)]
    block = run(Collector(2), sources)
    np.testing.assert_array_equal(block.rows(), [COUNT[places]] * 2)
    assert block.times == pytest.approx([7, 7 + 80 / RATE][: 2 * bool(tagged)], abs=1e-12)
    assert not block._realignments


@pytest.mark.parametrize("lengths", [(200, 0), (0, 200), (200, 73), (73, 200)])
def test_the_shortest_input_ends_the_stream(lengths):
    block = run(Collector(2), [source_of(COUNT, PLACES[:length]) for length in lengths])
    np.testing.assert_array_equal(block.rows(), [COUNT[: min(lengths)]] * 2)


def test_an_endless_input_ends_with_the_other():
    receiver = knoma.link_receiver_c(knoma.Link("downlink"), antennas=2)
    run(receiver, [blocks.null_source(8), blocks.vector_source_c(np.zeros(1000))])
    assert receiver.counters()["samples"] == 1000


@pytest.mark.parametrize("lead", [BATCH_SAMPLES + 1, -BATCH_SAMPLES - 1])
def test_an_input_on_another_clock_is_left_out_and_named(lead):
    late = blocks.vector_source_c(COUNT, False, 1, [time_tag(0, lead)])
    block = run(Collector(2), [source_of(COUNT, PLACES), late])
    np.testing.assert_array_equal(block.rows(), [COUNT, 0 * COUNT])
    assert "input 1 is not used" in block._current_warning()
    assert f"{lead / RATE:+.6g} s" in block._current_warning()


@pytest.mark.parametrize("block", ["link_receiver_c", "base_station_cc"])
@pytest.mark.parametrize("antennas", [0, 9, 1.5, "2", None])
def test_a_bad_count_is_refused_by_name(block, antennas):
    with pytest.raises(ValueError, match="antennas"):
        getattr(knoma, block)(knoma.Link("uplink"), antennas=antennas)


def test_users_whom_only_one_antenna_hears_arrive_after_it_lost_samples():
    link = knoma.Link("uplink")
    sent = [[knoma.Packet(user, bytes([slot])) for slot in range(3)] for user in (3, 20)]
    heard = np.array([0.3 * link.transmit(packets) for packets in sent])
    heard += gaussian(np.random.default_rng(0), heard.shape, 1e-5)
    places = np.arange(heard.shape[1])
    kept = [places, places[places // link.frame_samples != 1]]
    sources = [source_of(*each, rate=1e6, origin=5) for each in zip(heard, kept, strict=True)]
    got = []
    receiver = run(knoma.link_receiver_c(link, antennas=2, on_packet=got.append), sources)
    assert got == [sent[0][0], sent[1][0], sent[0][1], sent[0][2], sent[1][2]]
    assert (receiver.counters()["realignments"], receiver.counters()["gaps"]) == (1, 0)
