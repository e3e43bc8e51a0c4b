"""Stretches that a receiver tags as lost, on their way through the detectors to the counter."""

import numpy as np
import pmt
import pytest
from flowgraphs import SINKS, dense_spread, make_tag, random_labels, run_to_end
from gnuradio import blocks, gr, knoma

SCHEME = knoma.Scheme("F2x3*P3", "qpsk")
K, M = 9, 6


def count_tag(offset, key, count):
    tag = make_tag(offset, key)
    tag.value = pmt.from_uint64(count)
    return tag


def count_wrong_labels(rows, tags, users=None, chunk=None, sent_tags=()):
    """Every detected bit is wrong. Returns the counter and its output."""
    counter, sink = knoma.error_rate_b(SCHEME, users=users), blocks.vector_sink_f()
    detected = blocks.vector_source_b([3] * rows * len(users or range(K)), False, 1, tags)
    valve = blocks.copy(1)
    valve.set_max_noutput_items(chunk or 4096)
    flowgraph = gr.top_block()
    flowgraph.connect(blocks.vector_source_b([0] * rows * K, False, 1, sent_tags), counter, sink)
    flowgraph.connect(detected, valve, (counter, 1))
    run_to_end(flowgraph)
    return counter, np.array(sink.data())


@pytest.mark.parametrize("chunk", [None, 1, 25])
@pytest.mark.parametrize("users", [None, [5, 2]])
def test_lost_blocks_are_counted_apart(users, chunk):
    width = len(users or range(K))
    stretches = {0: 2, 10: 20, 15: 3, 28: 4, 40: 0, 57: 2**63}  # Some overlap.
    tags = [count_tag(row * width + row % 2, "knoma_lost", n) for row, n in stretches.items()]
    counter, out = count_wrong_labels(60, tags, users, chunk)
    kept = [*range(2, 10), *range(32, 57)]
    assert counter.lost_blocks() == 60 - len(kept)
    assert counter.bits_per_user() == 2 * len(kept)
    assert counter.bit_errors().tolist() == [2 * len(kept)] * width
    np.testing.assert_array_equal(out, np.isin(range(60), kept).repeat(width))
    counter.reset()
    assert counter.lost_blocks() == 0


def test_only_the_detected_stream_can_lose_blocks():
    counter, _ = count_wrong_labels(5, [], sent_tags=[count_tag(0, "knoma_lost", 2)])
    assert (counter.lost_blocks(), counter.bits_per_user()) == (0, 10)


@pytest.mark.parametrize("value", ["all", -1])
def test_a_loss_of_no_number_of_blocks_is_a_fault(value):
    counter, _ = count_wrong_labels(5, [make_tag(0, "knoma_lost", value)])
    assert "knoma_lost" in str(counter.fault())


@pytest.mark.parametrize("method", ["recursive", "ep", "lmmse"])
@pytest.mark.parametrize(("make", "width"), [(knoma.detector_cb, K), (knoma.detector_cf, 2 * K)])
def test_frame_tags_pass_the_detectors_unchanged(make, width, method):
    gains = np.full((1000, M), 100)
    gains[200:600] = 0
    y = dense_spread(SCHEME, random_labels(SCHEME, 1000)) * gains
    marks = [(row, "knoma_frame", 2**40 + row) for row in (0, 200, 600, 800)]
    marks.insert(2, (200, "knoma_lost", 400))
    tags = [count_tag(row * M, key, count) for row, key, count in marks]
    block = make(SCHEME, method, 1, channel="downlink", allow_ambiguous=True)
    flowgraph, sink = gr.top_block(), SINKS[next(iter(block.out_sig()))]()
    flowgraph.connect(blocks.vector_source_c(y.ravel().tolist(), False, 1, tags), block, sink)
    flowgraph.connect(blocks.vector_source_c(gains.ravel().tolist()), (block, 1))
    run_to_end(flowgraph)
    assert np.isfinite(sink.data()).sum() == 1000 * width
    seen = [(tag.offset / width, str(tag.key), pmt.to_uint64(tag.value)) for tag in sink.tags()]
    assert sorted(seen) == marks
