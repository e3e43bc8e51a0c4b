"""The multi-user channel's block on a plain stream, and the code that GRC writes for it."""

from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from flowgraphs import ROOT, run_block
from gnuradio import blocks, gr, knoma
from gnuradio.knoma.channels import MultiUserChannel, Pulses, Tone, UserChannel, draw_channels
from mako.template import Template
from reference import gaussian

DEFINITION = yaml.safe_load((ROOT / "grc/knoma_multiuser_channel_cc.block.yml").read_bytes())


def generated(**changes):
    values = {each["id"]: each["default"] for each in DEFINITION["parameters"]} | changes
    names = {"link": SimpleNamespace(sample_rate=1e6)}
    exec(DEFINITION["templates"]["imports"], names)
    return eval(Template(DEFINITION["templates"]["make"]).render(**values), names)


@pytest.mark.parametrize("chunk", [None, 333])
def test_a_plain_stream_fades_and_meets_interferers_as_on_arrays(chunk):
    channels = [UserChannel(tdl="C", delay_spread=3e-7, doppler=100, linewidth=30, drift=100)]
    settings = {"sample_rate": 1e6, "seed": 3, "interferers": [Tone(-10), Pulses(0)]}
    sent = gaussian(np.random.default_rng(0), 20_000, 1)
    heard, _ = run_block(knoma.multiuser_channel_cc(channels, **settings), sent, chunk=chunk)
    expected = MultiUserChannel(channels, **settings).push(sent[:, None])
    np.testing.assert_allclose(heard, expected, atol=1e-4)


def test_grcs_defaults_draw_still_channels():
    assert generated(senders=3).channels() == tuple(draw_channels(3))


def test_grcs_fields_reach_the_channels():
    moving = {"tdl": "B", "delay_spread": 1e-6, "doppler": 25, "linewidth": 3, "drift": 100}
    assert generated(senders=3, **moving).channels() == tuple(draw_channels(3, **moving))
    given = "[(0, 0, 0, [1], 'B', 1e-6, 25, 3, 100, 7)]"
    block = generated(source="given", given=given, noise_db=-200, interferers="[Tone(-20, 250e3)]")
    assert block.channels() == (UserChannel(**moving, seed=7),)
    heard, _ = run_block(block, np.zeros(100))
    np.testing.assert_allclose(heard / heard[0], 1j ** np.arange(84), atol=1e-5)
    assert abs(heard[0]) == pytest.approx(0.1)


def test_each_antenna_has_an_output():
    block = generated(senders=2, tdl="C", antennas=3, correlation=0.5)
    sent = gaussian(np.random.default_rng(0), 40_000, 1)
    flowgraph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(3)]
    flowgraph.connect(blocks.vector_source_c(sent, vlen=2), block)
    for antenna, sink in enumerate(sinks):
        flowgraph.connect((block, antenna), sink)
    flowgraph.run()
    channel = MultiUserChannel(block.channels(), 1e6, -35, antennas=3, correlation=0.5)
    expected = channel.push(sent.reshape(-1, 2))
    np.testing.assert_allclose([sink.data() for sink in sinks], expected, atol=1e-4)
