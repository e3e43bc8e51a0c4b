"""Both links through GNU Radio's own fading model, which shares nothing with ours."""

import air
import numpy as np
import pytest
from gnuradio import blocks, channels, gr, knoma

# Four Rayleigh paths with an rms delay spread of 0.4 samples. They start 5 samples into the
# model's filter, which has no taps before time 0.
DELAYS, SIZES = [5.0, 5.3, 5.9, 6.8], [1.0, 0.8, 0.5, 0.25]


def faded(samples, doppler, seed):
    """With the energy that was sent. `doppler` is in cycles a sample."""
    # The model seeds its paths with seed, seed + 1 and so on.
    model = channels.selective_fading_model(8, doppler, False, 0, 10 * seed + 1, DELAYS, SIZES, 12)
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(blocks.vector_source_c(samples.tolist()), model, sink)
    flowgraph.run()
    heard = np.array(sink.data(), np.complex64)
    return heard * (np.linalg.norm(samples) / np.linalg.norm(heard))


def losses(profile, doppler_hz, ebn0_db, frames):
    """Packets sent, lost and wrong. Each burst of each sender fades on its own."""
    link, random = knoma.Link(profile), np.random.default_rng(0)
    sent, stream, seeds = [], [], iter(range(10**6))
    for _ in range(frames):
        packets = air.random_packets(link, 1, random)
        senders = [[packet] for packet in packets] if link.is_uplink else [packets]
        bursts = np.array(
            [
                faded(link.transmit(own), doppler_hz / link.sample_rate, next(seeds))
                for own in senders
            ]
        )
        noise = air.gaussian(random, link.frame_samples, air.noise_for(bursts, packets, ebn0_db))
        stream.append(bursts.sum(axis=0) + noise)
        sent += packets
    return len(sent), *air.lost_and_wrong(sent, link.receive(np.concatenate(stream)))


@pytest.mark.parametrize(
    ("profile", "ebn0_db", "frames", "most_lost"),
    [("uplink", 13, 4, 0.01), ("downlink", 15, 40, 0.02)],
)
def test_packets_survive_100_hz_of_doppler(profile, ebn0_db, frames, most_lost):
    sent, lost, wrong = losses(profile, 100, ebn0_db, frames)
    assert lost <= most_lost * sent and wrong == 0
