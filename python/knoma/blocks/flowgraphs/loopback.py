"""Whole flowgraphs as functions: data in, across a noisy channel, data out."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from gnuradio import blocks, channels, digital, gr

from ...link import Link, Packet
from ...patterns import Scheme
from ..channel import channel_cc
from ..detector import detector_cb
from ..link_receiver import link_receiver_c
from ..link_transmitter import link_transmitter_c
from ..spreader import spreader_cc
from .headless import running


def send_bytes(scheme: Scheme, data: bytes, snr_db: float, seed: int) -> bytes:
    """Deal `data` out to the users, a symbol each in turn, and return what is detected.

    The result is as long as `data`.
    """
    bits = scheme.bits_per_symbol
    # The spreader takes only whole blocks, and the source gives only whole bytes.
    padding = bytes(-len(data) % (math.lcm(bits * scheme.num_users, 8) // 8))
    sink = blocks.vector_sink_b()
    flowgraph = gr.top_block()
    flowgraph.connect(
        blocks.vector_source_b(list(data + padding)),
        blocks.repack_bits_bb(8, bits, endianness=gr.GR_MSB_FIRST),
        digital.chunks_to_symbols_bc(scheme.points.tolist()),
        spreader_cc(scheme),
        channel_cc(scheme, snr_db, seed),
        detector_cb(scheme, "recursive", 10 ** (-snr_db / 10)),
        blocks.repack_bits_bb(bits, 8, endianness=gr.GR_MSB_FIRST),
        sink,
    )
    with running(flowgraph, []) as ended:
        ended.wait()

    received = bytes(sink.data())
    if len(received) != len(data) + len(padding):
        raise RuntimeError(f"the flowgraph stopped after {len(received)} of {len(data)} bytes")
    return received[: len(data)]


def send_packets(
    link: Link,
    packets: Iterable[Packet],
    *,
    noise_var: float,
    frequency_offset: float,
    clock_error_ppm: float,
    taps: Sequence[complex],
    delay: int,
    seed: int,
) -> tuple[list[Packet], dict[str, Any]]:
    """Send packets over the link, through GNU Radio's channel model and `delay` samples.

    Returns those that arrive, and the receiver's status. `frequency_offset` is in Hz.
    """
    received: list[Packet] = []
    transmitter = link_transmitter_c(link, length_tag="")
    receiver = link_receiver_c(link, on_packet=received.append)
    channel = channels.channel_model(
        noise_voltage=math.sqrt(noise_var),
        frequency_offset=frequency_offset / link.sample_rate,
        epsilon=1 + clock_error_ppm * 1e-6,
        taps=list(taps),
        noise_seed=seed,
    )
    flowgraph = gr.top_block()
    flowgraph.connect(transmitter, blocks.delay(gr.sizeof_gr_complex, delay), channel, receiver)
    with running(flowgraph, [transmitter, receiver]) as ended:
        for packet in packets:
            transmitter.send(packet)
        transmitter.finish()
        ended.wait()
    return received, receiver.status()
