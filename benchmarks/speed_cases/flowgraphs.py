"""Blocks in flowgraphs, against the stock blocks that could stand in their place."""

import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from gnuradio import blocks, digital, gr, knoma
from gnuradio.knoma._base.arrays import Array
from gnuradio.knoma.blocks.stream import BATCH_ITEMS
from gnuradio.knoma.channels import GaussianNoise

from .harness import Row, ratio_row, received
from .real_time import loaded_stream

SAMPLE = gr.sizeof_gr_complex
_TRIES = 5
# Connects what is timed to a source, and gives a function that says whether it did its work.
Chain = Callable[[Any, Any], Callable[[], bool]]


class Run(NamedTuple):
    samples: Array  # repeated up to `length`
    length: int
    chain: Chain


def seconds_a_sample(runs: Sequence[Run], clock: Callable[[], float]) -> list[float]:
    """The best of a few tries of each run. They take turns, so that all meet the same load."""
    tries = [[_seconds(run, clock) / run.length for run in runs] for _ in range(_TRIES)]
    return [min(times) for times in zip(*tries, strict=True)]


def _seconds(run: Run, clock: Callable[[], float]) -> float:
    with tempfile.NamedTemporaryFile() as file:  # a vector source would be the slowest block
        run.samples.astype(np.complex64).tofile(file.name)
        flowgraph, head = gr.top_block(), blocks.head(SAMPLE, run.length)
        source = blocks.file_source(SAMPLE, file.name, True)
        source.set_min_output_buffer(2**19)  # or waking its thread would set the pace
        flowgraph.connect(source, head)
        worked = run.chain(flowgraph, head)
        start = clock()
        flowgraph.run()
        seconds = clock() - start
    assert worked()
    return seconds


def into_nothing(make: Callable[[], Any], item_size: int, count: int) -> Chain:
    def chain(flowgraph: Any, source: Any) -> Callable[[], bool]:
        sink = blocks.null_sink(item_size)
        flowgraph.connect(source, make(), sink)
        return lambda: sink.nitems_read(0) == count

    return chain


def stock_copy(scheme: knoma.Scheme, count: int) -> Chain:
    """With buffers as large as those that our block asks for."""

    def chain(flowgraph: Any, source: Any) -> Callable[[], bool]:
        copy = blocks.copy(SAMPLE)
        for block in (source, copy):
            block.set_min_output_buffer(2 * BATCH_ITEMS)
        return into_nothing(lambda: copy, SAMPLE, count)(flowgraph, source)

    return chain


def stock_detector(scheme: knoma.Scheme, count: int) -> Chain:
    size, inverse = scheme.num_res, np.linalg.inv(scheme.pattern.matrix()).astype(complex)

    def chain(flowgraph: Any, source: Any) -> Callable[[], bool]:
        split, join = blocks.stream_to_streams(SAMPLE, size), blocks.streams_to_stream(SAMPLE, size)
        product, sink = (
            blocks.multiply_matrix_cc(inverse.tolist(), gr.TPP_DONT),
            blocks.null_sink(1),
        )
        flowgraph.connect(source, split)
        for port in range(size):
            flowgraph.connect((split, port), (product, port), (join, port))
        decide = digital.constellation_decoder_cb(digital.constellation_qpsk().base())
        flowgraph.connect(join, decide, sink)
        return lambda: sink.nitems_read(0) == count

    return chain


def detector_row(
    text: str, baseline: str, other: Callable[..., Chain], other_blocks: int, target: float
) -> Row:
    scheme = knoma.Scheme(text)
    y, noise_var = received(scheme, 128)
    count, other_count = 10**8 // scheme.num_res * scheme.num_res, other_blocks * scheme.num_res
    ours = into_nothing(lambda: knoma.detector_cb(scheme, "recursive", noise_var), 1, count)
    runs = [Run(y, count, ours), Run(y, other_count, other(scheme, other_count))]
    seconds = seconds_a_sample(runs, time.perf_counter)
    return ratio_row(f"`detector_cb`, `{text}`", baseline, 1, seconds, "M REs/s", target)


def stock_frames() -> Array:
    """Frames of `digital.ofdm_tx` with QPSK, each of the bytes that one of ours carries."""
    size = 27 * 20
    data = np.random.default_rng(0).integers(256, size=16 * size, dtype=np.uint8)
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(
        blocks.vector_source_b(data),
        blocks.stream_to_tagged_stream(1, 1, size, "length"),
        digital.ofdm_tx(packet_length_tag_key="length", bps_payload=2),
        sink,
    )
    flowgraph.run()
    frames = np.pad(np.array(sink.data()).reshape(16, -1), ((0, 0), (0, 160)))
    return GaussianNoise(0).add(frames, float(np.var(frames)) / 300)


def receiver_row() -> Row:
    link, theirs = knoma.Link("downlink"), stock_frames()

    def ours(flowgraph: Any, source: Any) -> Callable[[], bool]:
        receiver = knoma.link_receiver_c(link, [3])
        flowgraph.connect(source, receiver)
        return lambda: receiver.counters()["packets"] >= 990

    def stock(flowgraph: Any, source: Any) -> Callable[[], bool]:
        sink = blocks.null_sink(1)
        flowgraph.connect(source, digital.ofdm_rx(bps_payload=2), sink)
        return lambda: sink.nitems_read(0) >= 0.9 * 60 * 16 * 540

    runs = [
        Run(loaded_stream(link, 20), 1000 * link.frame_samples, ours),
        Run(theirs, 60 * theirs.size, stock),
    ]
    seconds = seconds_a_sample(runs, time.process_time)
    return ratio_row(
        "`downlink` receiver, one user",
        "`digital.ofdm_rx`",
        1,
        seconds,
        "M samples a CPU second",
        5,
    )


def rows() -> Iterator[Row]:
    gr.logging().set_default_level(gr.log_levels.warn)
    yield detector_row("P3^5", "`blocks.copy`", stock_copy, 400_000, 0.7)
    yield detector_row("P3^4", "`multiply_matrix_cc` chain", stock_detector, 250_000, 10)
    yield receiver_row()
