"""A user's own detector in the blocks, and the schemes that fading makes detectable."""

import sys

import numpy as np
import pytest
from flowgraphs import dense_spread, random_labels, run_block, run_python, run_to_end
from gnuradio import blocks, gr, knoma

SCHEME = knoma.Scheme("P3", "qpsk")
CODE = knoma.Code(4, 1 / 2)


class ZeroForcing:
    """Inverts the pattern, and takes each bit from the nearest points with and without it."""

    def __init__(self, scheme, scale=1.0, **unused):
        self.scheme, self.scale = scheme, scale

    def llr(self, y, noise_var, re_gains=1, **known):
        symbols = y / re_gains @ np.linalg.inv(self.scheme.pattern.matrix()).T
        near = -(abs(symbols[..., None] - self.scheme.points) ** 2) / noise_var
        bits = [near[..., [2, 3]].max(-1) - near[..., [0, 1]].max(-1)]
        bits += [near[..., [1, 3]].max(-1) - near[..., [0, 2]].max(-1)]
        return self.scale * np.stack(bits, axis=-1)


class UnprintableError(Exception):
    def __str__(self):
        raise RuntimeError


def throw(error):
    raise error


FAILURES = {
    "shape": lambda llrs: llrs[:, :2],
    "nan": lambda llrs: llrs * np.nan,
    "none": lambda llrs: None,
    "exception": lambda llrs: 1 / 0,
    "exit": lambda llrs: sys.exit(3),
    "interrupt": lambda llrs: throw(KeyboardInterrupt()),
    "unprintable": lambda llrs: throw(UnprintableError()),
    "not utf-8": lambda llrs: throw(OSError("\udcff")),
}


class Failing:
    def __init__(self, scheme, how, good_calls):
        self.fail, self.good_calls = FAILURES[how], good_calls

    def llr(self, y, noise_var, **known):
        self.good_calls -= 1
        llrs = np.ones((len(y), 3, 2))
        return llrs if self.good_calls >= 0 else self.fail(llrs)


def decoder(scheme, *arguments, **options):
    return knoma.decoder_cb(scheme, CODE, *arguments, **options)


@pytest.mark.parametrize("method", [ZeroForcing, f"{__name__}.ZeroForcing"])
def test_own_detector_runs_in_each_block(method):
    labels = random_labels(SCHEME, 50)
    gains = np.array([1j, -2, 0.5])
    y = dense_spread(SCHEME, labels) * gains
    known = {"channel": "downlink", "gains": gains}
    hard, _ = run_block(knoma.detector_cb(SCHEME, method, 0.5, users=[2, 0], **known), y)
    np.testing.assert_array_equal(hard, labels[:, [2, 0]].ravel())

    soft, _ = run_block(knoma.detector_cf(SCHEME, method, 0.5, scale=3, **known), y)
    signs = 2.0 * np.stack([labels >> 1, labels & 1], axis=-1) - 1
    np.testing.assert_allclose(soft, 3 * signs.ravel() * 2 / 0.5, rtol=1e-4)

    payloads = np.random.default_rng(0).integers(256, size=(2, 3, 4), dtype=np.uint8)
    frames = knoma.CodedScheme(SCHEME, CODE).modulate(payloads) * gains
    decoded, _ = run_block(decoder(SCHEME, method, 0.5, **known), frames)
    np.testing.assert_array_equal(decoded, payloads.ravel())


def assert_fault_names_the_class(block, capfd):
    assert f"{__name__}.Failing" in str(block.fault())
    [line] = [line for line in "".join(capfd.readouterr()).splitlines() if "ending the" in line]
    assert f"{__name__}.Failing" in line


@pytest.mark.parametrize("how", FAILURES)
@pytest.mark.parametrize("make", [knoma.detector_cb, knoma.detector_cf, decoder])
def test_failure_ends_an_endless_stream(make, how, capfd):
    block = make(SCHEME, Failing, how=how, good_calls=1)
    (dtype, *_) = block.out_sig()
    flowgraph = gr.top_block()
    flowgraph.connect(blocks.null_source(8), block, blocks.null_sink(dtype.itemsize))
    run_to_end(flowgraph)
    assert_fault_names_the_class(block, capfd)


@pytest.mark.parametrize("good_calls", [0, 3])
@pytest.mark.parametrize("with_gains", [False, True])
@pytest.mark.parametrize("with_sink", [False, True])
def test_failure_ends_every_branch(good_calls, with_gains, with_sink, capfd):
    kind = "downlink" if with_gains else None
    block = knoma.detector_cb(SCHEME, Failing, channel=kind, how="exit", good_calls=good_calls)
    source, counter = blocks.null_source(1), knoma.error_rate_b(SCHEME)
    channel = (knoma.downlink_channel_cc if with_gains else knoma.channel_cc)(SCHEME, 10)
    flowgraph = gr.top_block()
    flowgraph.connect(source, knoma.modulator_bc(SCHEME), channel, block, (counter, 1))
    flowgraph.connect(source, counter)
    if with_gains:
        flowgraph.connect((channel, 1), (block, 1))
    if with_sink:
        flowgraph.connect(counter, blocks.null_sink(4))
        flowgraph.connect(channel, blocks.null_sink(8))
    run_to_end(flowgraph)
    assert_fault_names_the_class(block, capfd)
    assert (counter.bits_per_user() > 0) == (good_calls > 0)


def test_what_outlives_the_flowgraph_holds_no_stream_buffer():
    # In a process of its own, since the failure is a segmentation fault.
    output = run_python("""
import gc, traceback
from gnuradio import blocks, gr, knoma
kept = []

class Keeper:
    def __init__(self, scheme):
        pass

    def llr(self, y, noise_var, **known):
        kept.extend([y, known["re_gains"]])
        try:
            y.missing
        except AttributeError as error:
            raise KeyError(y, error)

def run():
    block = knoma.detector_cf(knoma.Scheme("P3"), Keeper, channel="downlink")
    flowgraph = gr.top_block()
    flowgraph.connect(blocks.vector_source_c([2] * 6), block, blocks.null_sink(4))
    flowgraph.connect(blocks.vector_source_c([3] * 6), (block, 1))
    flowgraph.run()
    return block.fault()

fault = run()
gc.collect()
traceback.TracebackException.from_exception(fault, capture_locals=True)
chain = [fault, fault.__cause__, fault.__cause__.__context__]
arrays = [*kept, chain[1].args[0], chain[2].obj]
print("result", *(int(x.real.mean()) for x in arrays), *(each.__traceback__ for each in chain))
""")
    assert "result 2 3 2 2 None None None" in output


TWINS = knoma.Scheme("F1x2", "bpsk", weights=None)


@pytest.mark.parametrize("make", [knoma.detector_cb, knoma.detector_cf])
@pytest.mark.parametrize(
    "known",
    [
        {},
        {"channel": "downlink"},
        {"channel": "uplink", "gains": [1, -1]},
        {"channel": "uplink", "allow_ambiguous": False},
    ],
)
def test_users_whom_no_gain_separates_are_refused(make, known):
    with pytest.raises(ValueError, match="told apart"):
        make(TWINS, "ml", **known)


def test_fixed_gains_separate_users():
    labels = random_labels(TWINS, 40)
    block = knoma.detector_cb(TWINS, "ml", 0.01, channel="uplink", gains=[1, 1j])
    out, _ = run_block(block, TWINS.points[labels] @ [1, 1j])
    np.testing.assert_array_equal(out, labels.ravel())


@pytest.mark.parametrize("kind", ["uplink", "full"])
def test_fading_separates_users(kind):
    labels = random_labels(TWINS, 200).ravel()
    channel = knoma.uplink_channel_cc(TWINS, 80, kind=kind, labels=True)
    block = knoma.detector_cb(TWINS, "ml", channel.noise_var(), channel=kind)
    flowgraph, sink = gr.top_block(), blocks.vector_sink_b()
    flowgraph.connect(blocks.vector_source_b(labels.tolist()), channel, block, sink)
    flowgraph.connect((channel, 1), (block, 1))
    run_to_end(flowgraph)
    np.testing.assert_array_equal(sink.data(), labels)
