"""The encoder and the decoder in flowgraphs, and their example."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from flowgraphs import make_tag, python_in
from gnuradio import blocks, gr, knoma

ROOT = Path(__file__).parents[2]
SCHEME = knoma.Scheme("F2x3*P3", weights="coded")
CODE = knoma.Code(10, 1 / 3)
CODED = knoma.CodedScheme(SCHEME, CODE)
FRAME = CODED.blocks * SCHEME.num_res


def payloads(frames):
    return np.random.default_rng(3).integers(256, size=(frames, 9, 10), dtype=np.uint8)


def run_link(sent, chain, decoder, gains_from=None, tags=()):
    """Returns the payloads (frames, users, bytes) and the CRC results (frames, users)."""
    out, crc = blocks.vector_sink_b(), blocks.vector_sink_b()
    flowgraph = gr.top_block()
    source = blocks.vector_source_b(sent.ravel().tolist(), False, 1, list(tags))
    flowgraph.connect(source, *chain, decoder, out)
    flowgraph.connect((decoder, 1), crc)
    if gains_from is not None:
        flowgraph.connect((gains_from, 1), (decoder, 1))
    flowgraph.run()
    assert decoder.fault() is None
    users = len(decoder.users())
    return np.reshape(out.data(), (-1, users, 10)), np.reshape(crc.data(), (-1, users))


def test_the_crc_output_marks_exactly_the_right_packets():
    sent = payloads(200)
    channel = knoma.channel_cc(SCHEME, SCHEME.snr_db(3, CODED.code_rate), seed=1)
    decoder = knoma.decoder_cb(SCHEME, CODE, "ep", channel.noise_var())
    got, ok = run_link(sent, [knoma.encoder_bc(SCHEME, CODE), channel], decoder)
    assert 0.05 < ok.mean() < 0.98
    assert (got == sent).all(axis=2)[ok == 1].all()
    assert (got == sent).all(axis=2)[ok == 0].mean() < 0.1
    assert decoder.frames() == 200
    np.testing.assert_array_equal(decoder.crc_failures(), (ok == 0).sum(axis=0))
    decoder.reset()
    assert decoder.frames() == decoder.crc_failures().sum() == 0


def test_uplink_with_gains_on_an_input_and_chosen_users():
    sent = payloads(12)
    channel = knoma.uplink_channel_cc(SCHEME, 15, seed=1, coherence=7)
    decoder = knoma.decoder_cb(
        SCHEME, CODE, "recursive", channel.noise_var(), channel="uplink", users=[4, 1]
    )
    encoder = knoma.encoder_bc(SCHEME, CODE, spread=False)
    got, ok = run_link(sent, [encoder, channel], decoder, gains_from=channel)
    assert ok.all()
    np.testing.assert_array_equal(got, sent[:, [4, 1]])


def test_gains_are_paired_again_after_lost_res():
    sent = payloads(6)
    tags = [make_tag(90 * frame, "knoma_block") for frame in range(6)]
    channel = knoma.downlink_channel_cc(SCHEME, 20, seed=1)
    decoder = knoma.decoder_cb(SCHEME, CODE, "ep", channel.noise_var(), channel="downlink")
    chain = [knoma.encoder_bc(SCHEME, CODE), channel, blocks.skiphead(8, FRAME + 5)]
    got, ok = run_link(sent, chain, decoder, gains_from=channel, tags=tags)
    assert ok.all()
    np.testing.assert_array_equal(got, sent[2:])


@pytest.mark.parametrize("chunk", [None, 333])
def test_a_boundary_tag_realigns_frames_and_a_partial_one_is_dropped(chunk):
    sent = payloads(4)
    items = np.delete(CODED.modulate(sent).ravel(), np.s_[FRAME : FRAME + 10])[:-1]
    decoder = knoma.decoder_cb(SCHEME, CODE, "recursive", 0.05)
    out = blocks.vector_sink_b()
    valve = blocks.copy(gr.sizeof_gr_complex)
    valve.set_max_noutput_items(chunk or 10**6)
    tags = [make_tag(2 * FRAME - 10, "knoma_block")]
    flowgraph = gr.top_block()
    flowgraph.connect(blocks.vector_source_c(items.tolist(), False, 1, tags), valve, decoder, out)
    flowgraph.run()
    np.testing.assert_array_equal(out.data(), sent[[0, 2]].ravel())
    assert [tag.offset for tag in out.tags()] == [90]
    assert decoder.dropped_items() == 2 * FRAME - 11


def test_bad_parameters_are_refused():
    for block in (knoma.encoder_bc, knoma.decoder_cb):
        with pytest.raises(ValueError, match=r"knoma\.Code"):
            block(SCHEME, 20)
        with pytest.raises(ValueError, match=r"knoma\.Scheme"):
            block("P3", CODE)
    with pytest.raises(ValueError, match="spread=True"):
        knoma.encoder_bc(knoma.Scheme("{[1 1j] [-1 -1j]}"), CODE, spread=False)
    for name, value in [("rounds", 0), ("noise_var", -1), ("gains", [1]), ("channel", "up")]:
        with pytest.raises(ValueError, match=name):
            knoma.decoder_cb(SCHEME, CODE, **{name: value})


def test_example_delivers_its_packets_only_above_the_capacity_limit(tmp_path):
    example = ROOT / "examples/coded_packets.grc"
    done = python_in(tmp_path, shutil.which("grcc"), "-o", ".", example)
    assert done.returncode == 0, done.stdout

    def counts(*arguments):
        lines = python_in(tmp_path, "coded_packets.py", *arguments).stdout.splitlines()
        # GNU Radio logs there too, on its first run in a home directory.
        return [int(line.split()[0]) for line in lines if not line.startswith("vmcircbuf")]

    assert counts() == [1500, 0, 0]
    assert counts("--ebn0-db=-2", "--num-frames", "2") == [60, 60, 0]

    flowgraph = yaml.safe_load(example.read_text())
    (decoder,) = (block for block in flowgraph["blocks"] if block["name"] == "decoder")
    good = decoder["parameters"]
    for bad, sentence in [
        ({"code": "20"}, "not the ID of a NOMA Code"),
        ({"rounds": "0"}, "Rounds must be 1 or more"),
    ]:
        decoder["parameters"] = good | bad
        (tmp_path / "bad.grc").write_text(yaml.safe_dump(flowgraph))
        done = python_in(tmp_path, shutil.which("grcc"), "-o", ".", "bad.grc")
        assert done.returncode != 0
        assert sentence in done.stdout
