"""Tagged streams through the blocks that change the rate."""

import numpy as np
import pmt
import pytest
from flowgraphs import SINKS, dense_spread, make_tag, random_labels, run_block, run_to_end, tags_of
from gnuradio import blocks, gr, knoma
from gnuradio.knoma.blocks.stream import BATCH_ITEMS

SCHEME = knoma.Scheme("F2x3*P3", "qpsk")
K, M = 9, 6
CODE = knoma.Code(4, 1 / 2)
FRAME = knoma.CodedScheme(SCHEME, CODE).blocks
KEY = "packet_len"

# How to make each block, the items of a row on each input, and those on each output.
BLOCKS = {
    "spreader": (lambda **tag: knoma.spreader_cc(SCHEME, **tag), [K], [M]),
    "modulator": (lambda **tag: knoma.modulator_bc(SCHEME, **tag), [K], [M]),
    "hard": (lambda **tag: knoma.detector_cb(SCHEME, **tag), [M], [K]),
    "soft": (lambda **tag: knoma.detector_cf(SCHEME, **tag), [M], [2 * K]),
    "users": (lambda **tag: knoma.detector_cf(SCHEME, users=[4, 1], **tag), [M], [4]),
    "gains": (lambda **tag: knoma.detector_cb(SCHEME, channel="uplink", **tag), [M, K], [K]),
    "combiner": (lambda **tag: knoma.combiner_cc(SCHEME, **tag), [M], [M]),
    "downlink": (lambda **tag: knoma.downlink_channel_cc(SCHEME, 9, **tag), [M], [M, M]),
    "uplink": (lambda **tag: knoma.uplink_channel_cc(SCHEME, 9, **tag), [K], [M, K]),
    "full": (lambda **tag: knoma.uplink_channel_cc(SCHEME, 9, kind="full", **tag), [K], [M, M * K]),
    "encoder": (lambda **tag: knoma.encoder_bc(SCHEME, CODE, **tag), [4 * K], [FRAME * M]),
    "decoder": (lambda **tag: knoma.decoder_cb(SCHEME, CODE, **tag), [FRAME * M], [4 * K, K]),
    "errors": (lambda **tag: knoma.error_rate_b(SCHEME, users=[2], **tag), [K, 1], [1]),
}


def length_tags(lengths, key=KEY):
    starts = np.cumsum([0, *lengths]).tolist()
    return [make_tag(at, key, int(n)) for at, n in zip(starts, lengths, strict=False)]


def packet_reader(dtype, key=KEY):
    """A stock tagged-stream block, which hangs unless the packets tile its input."""
    return blocks.tagged_stream_mux(np.dtype(dtype).itemsize, key)


def run_packets(block, inputs, tags, outputs=1, key=KEY, chunk=None):
    """The sinks of each output, behind a tagged-stream block unless `key` is None."""
    flowgraph, sinks = gr.top_block(), []
    for port, (items, dtype) in enumerate(zip(inputs, block.in_sig(), strict=True)):
        make = blocks.vector_source_b if dtype == np.uint8 else blocks.vector_source_c
        source = make(np.ravel(items).astype(dtype).tolist(), False, 1, [] if port else tags)
        valve = blocks.copy(dtype.itemsize)
        valve.set_max_noutput_items(chunk or BATCH_ITEMS)
        flowgraph.connect(source, valve, (block, port))
    for port, dtype in zip(range(outputs), block.out_sig(), strict=False):
        sinks.append(SINKS[dtype]())
        readers = [packet_reader(dtype, key)] if key else []
        flowgraph.connect((block, port), *readers, sinks[-1])
    run_to_end(flowgraph)
    assert block.fault() is None
    return sinks


def lengths_of(sink, key=KEY):
    return [(offset, value) for offset, name, value in tags_of(sink) if name == key]


def detector(**options):
    return knoma.detector_cb(SCHEME, "recursive", 1e-3, **options)


@pytest.mark.parametrize("name", BLOCKS)
def test_lengths_count_the_items_of_each_output(name, capfd):
    make, in_widths, out_widths = BLOCKS[name]
    tags = length_tags(in_widths[0] * np.array([2, 1, 4]))
    inputs = [np.ones(7 * width) for width in in_widths]
    sinks = run_packets(make(), inputs, tags, len(out_widths))
    for sink, width in zip(sinks, out_widths, strict=True):
        assert lengths_of(sink) == [(0, 2 * width), (2 * width, width), (3 * width, 4 * width)]
        assert len(sink.data()) == 7 * width
    assert "length tag" not in "".join(capfd.readouterr())


@pytest.mark.parametrize("name", BLOCKS)
@pytest.mark.parametrize("key", ["", "frame_len"])
def test_only_the_chosen_key_is_rescaled(name, key):
    make, in_widths, out_widths = BLOCKS[name]
    length = 2 * in_widths[0]
    tags = length_tags([length]) + length_tags([length], "frame_len")
    inputs = [np.ones(2 * width) for width in in_widths]
    [sink] = run_packets(make(length_tag=key), inputs, tags, key=None)
    assert lengths_of(sink) == [(0, length)]
    assert lengths_of(sink, "frame_len") == [(0, 2 * out_widths[0] if key else length)]


def test_key_must_be_text():
    with pytest.raises(ValueError, match="length_tag"):
        detector(length_tag=None)


@pytest.mark.parametrize("seed", range(6))
def test_packets_of_any_length_change_no_item(seed, capfd):
    lengths = np.random.default_rng(seed).integers(1, 4 * M, 60)
    rows = lengths.sum() // M
    labels = random_labels(SCHEME, rows + 1)
    y = dense_spread(SCHEME, labels).ravel()[: lengths.sum()]
    [sink] = run_packets(detector(), [y], length_tags(lengths), chunk=[None, 1, 7][seed % 3])
    np.testing.assert_array_equal(sink.data(), labels[:rows].ravel())
    packet_of_last_item = np.repeat(np.arange(60), lengths)[M - 1 :: M]
    _, starts, counts = np.unique(packet_of_last_item, return_index=True, return_counts=True)
    assert lengths_of(sink) == list(zip(K * starts, K * counts, strict=True))
    assert "".join(capfd.readouterr()).count(f"no multiple of {M} items") == 1


@pytest.mark.parametrize("chunk", [None, 1, 7])
def test_padding_is_dropped_if_the_length_tag_is_the_boundary(chunk, capfd):
    labels = random_labels(SCHEME, 9)
    packets = np.split(dense_spread(SCHEME, labels), [3, 4, 4, 6])  # The third is only padding.
    padded = [np.append(p, np.zeros(n)) for p, n in zip(packets, [5, 0, 2, 1, 4], strict=True)]
    block = detector(boundary_tag=KEY)
    tags = length_tags([len(packet) for packet in padded])
    [sink] = run_packets(block, [np.concatenate(padded)], tags, chunk=chunk)
    np.testing.assert_array_equal(sink.data(), labels.ravel())
    assert lengths_of(sink) == [(0, 3 * K), (3 * K, K), (4 * K, 2 * K), (6 * K, 3 * K)]
    assert block.dropped_items() == 12
    assert "dropped" in "".join(capfd.readouterr())


def test_each_payload_may_be_a_packet_of_its_own():
    [sink] = run_packets(knoma.encoder_bc(SCHEME, CODE), [np.ones(8 * K)], length_tags([4] * 2 * K))
    assert lengths_of(sink) == [(0, FRAME * M), (FRAME * M, FRAME * M)]


@pytest.mark.parametrize("seed", range(12))
def test_packets_tile_the_output_whatever_is_lost_or_realigned(seed):
    rng = np.random.default_rng(seed)
    promised = rng.integers(1, 6 * M, 40)
    arrived = np.where(rng.random(40) < 0.3, rng.integers(1, promised + 1), promised)
    starts = np.cumsum([0, *arrived]).tolist()
    tags = [make_tag(at, KEY, int(n)) for at, n in zip(starts, promised, strict=False)]
    tags += [make_tag(int(at), "knoma_block") for at in rng.choice(starts[-1], 30, replace=False)]
    y = rng.normal(size=starts[-1])
    boundary = [KEY, "knoma_block"][seed % 2]
    chunk = [None, 1, 7][seed % 3]
    [sink] = run_packets(detector(boundary_tag=boundary), [y], tags, key=None, chunk=chunk)
    offsets, lengths = np.transpose(lengths_of(sink))
    assert lengths.min() > 0
    assert offsets.tolist() == [0, *np.cumsum(lengths[:-1])]
    assert lengths.sum() >= len(sink.data())
    plain, _ = run_block(detector(boundary_tag=boundary, length_tag=""), y, tags)
    np.testing.assert_array_equal(sink.data(), plain)


def test_gains_stay_paired_when_the_length_tag_is_the_boundary():
    labels = random_labels(SCHEME, 40)
    source = blocks.vector_source_b(labels.ravel().tolist(), False, 1, length_tags([4 * K] * 10))
    channel = knoma.uplink_channel_cc(SCHEME, 80, labels=True, boundary_tag=KEY)
    flowgraph, res, gains = gr.top_block(), blocks.vector_sink_c(), blocks.vector_sink_c()
    flowgraph.connect(source, channel, res)
    flowgraph.connect((channel, 1), gains)
    run_to_end(flowgraph)
    # The whole second packet is lost.
    y = np.delete(res.data(), np.s_[4 * M : 8 * M])
    tags = [tag for tag in res.tags() if tag.offset != 4 * M]
    for tag in tags:
        tag.offset = max(tag.offset - 4 * M, 0)
    block = knoma.detector_cb(SCHEME, "ep", 1e-8, channel="uplink", boundary_tag=KEY)
    [sink] = run_packets(block, [y, gains.data()], tags)
    np.testing.assert_array_equal(sink.data(), np.delete(labels, np.s_[4:8], axis=0).ravel())


@pytest.mark.parametrize("value", ["long", 18.0, True, None, 0, -9, 2**62])
def test_a_value_that_is_no_length_passes_unchanged(value, capfd):
    tags = [make_tag(K, KEY, value), make_tag(2 * K, KEY, value)]
    out, out_tags = run_block(knoma.spreader_cc(SCHEME), np.ones(3 * K), tags)
    assert (len(out), out_tags) == (3 * M, [(M, KEY, value), (2 * M, KEY, value)])
    assert "".join(capfd.readouterr()).count("is no number of items") == 1


def test_an_unsigned_length_is_rescaled():
    tag = make_tag(0, KEY)
    tag.value = pmt.from_uint64(2 * K)
    assert run_block(knoma.spreader_cc(SCHEME), np.ones(2 * K), [tag])[1] == [(0, KEY, 2 * M)]


def test_lengths_that_count_something_else_are_reported(capfd):
    tags = [make_tag(0, KEY, 2 * K), make_tag(3 * K, KEY, 2 * K)]
    run_block(knoma.spreader_cc(SCHEME), np.ones(6 * K), tags)
    assert "is not where the packet before it ends" in "".join(capfd.readouterr())


@pytest.mark.parametrize("batches", [0.9, 1.7])
def test_a_packet_may_fill_most_of_the_buffer(batches):
    rows = int(batches * BATCH_ITEMS) // K
    flowgraph, reader, sink = gr.top_block(), packet_reader(np.uint8), blocks.vector_sink_b()
    reader.set_min_output_buffer(8 * BATCH_ITEMS)
    flowgraph.connect(
        blocks.null_source(8),
        blocks.head(8, 3 * rows * M),
        blocks.stream_to_tagged_stream(8, 1, rows * M, KEY),
        detector(),
        reader,
        sink,
    )
    run_to_end(flowgraph)
    assert len(sink.data()) == 3 * rows * K


def test_a_second_run_owes_nothing_to_the_first():
    source = blocks.vector_source_c([1] * K, False, 1, length_tags([5 * K]))
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(source, knoma.spreader_cc(SCHEME), sink)
    run_to_end(flowgraph)
    source.rewind()
    sink.reset()
    run_to_end(flowgraph)
    assert lengths_of(sink) == [(0, 5 * M)]


@pytest.mark.parametrize("alias", [None, "fix"])
@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_flowgraph_that_corrects_the_lengths_itself_gets_them_scaled_once(place, alias):
    labels, sink, flowgraph = random_labels(SCHEME, 20), blocks.vector_sink_b(), gr.top_block()
    flowgraph.fix = blocks.tagged_stream_multiply_length(8 if place else 1, KEY, M / K)
    if alias:
        flowgraph.fix.set_block_alias(f"{alias} {place}")
    chain = [knoma.modulator_bc(SCHEME), knoma.channel_cc(SCHEME, 60)]
    chain.insert(place, flowgraph.fix)
    flowgraph.connect(
        blocks.vector_source_b(labels.ravel().tolist(), False, 1, length_tags([5 * K] * 4)),
        *chain,
        packet_reader(np.complex64),
        knoma.detector_cb(SCHEME),
        packet_reader(np.uint8),
        sink,
    )
    run_to_end(flowgraph)
    assert np.array_equal(sink.data(), labels.ravel())
    assert [pmt.to_long(tag.value) for tag in sink.tags()] == [5 * K] * 4
