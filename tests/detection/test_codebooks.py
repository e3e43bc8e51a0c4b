"""SCMA codebooks, from the transmitter to the commands, against brute force."""

import itertools

import numpy as np
import pytest
from gnuradio import blocks, gr, knoma
from gnuradio.knoma import Detector, Pattern, Scheme
from gnuradio.knoma.channels import FadingChannel
from gnuradio.knoma.cli import main
from scipy.special import logsumexp

TREE = [[1, 1, 0], [0, 1, 1]]  # no loops, so that message passing is exact
RING = [[1, 1, 1, 0, 0, 0], [1, 0, 0, 1, 1, 0], [0, 1, 0, 1, 0, 1], [0, 0, 1, 0, 1, 1]]


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def codebook(support, size=4):
    """CB(REs, codewords, users), with random codewords."""
    support = np.array(support)
    return gaussian(1, len(support), size, support.shape[1]) * support[:, None]


def dense(cb, left="I1", right="I1"):
    """(labels, REs, users): the whole matrix for each label."""
    left, right = Pattern(left).matrix(), Pattern(right).matrix()
    return np.array([np.kron(np.kron(left, m), right) for m in cb.swapaxes(0, 1)])


def signal(matrices, labels, gains=1):
    sent = matrices[labels, :, np.arange(labels.shape[1])].swapaxes(1, 2)
    return np.sum(sent * gains, axis=2)


def labels_for(scheme, count):
    return np.random.default_rng(2).integers(len(scheme.points), size=(count, scheme.num_users))


def as_matrix(known):
    shapes = {"user_gains": np.s_[:, None], "re_gains": np.s_[:, :, None], "gains": np.s_[:]}
    ((keyword, gains),) = known.items()
    return gains[shapes[keyword]]


def brute_force(matrices, y, noise_var, gains, priors):
    """Joint MAP labels and extrinsic LLRs."""
    size, _, users = matrices.shape
    inputs = np.array(list(itertools.product(range(size), repeat=users)))
    bits = (inputs[:, :, None] >> np.arange(priors.shape[2])[::-1]) & 1
    labels, llrs = [], []
    for block, gain, prior in zip(y, gains, priors, strict=True):
        scores = -np.sum(np.abs(block - signal(matrices, inputs, gain)) ** 2, axis=1) / noise_var
        scores += np.sum(bits * prior, axis=(1, 2))
        one, zero = (
            logsumexp(np.where(bits == b, scores[:, None, None], -np.inf), axis=0) for b in (1, 0)
        )
        labels.append(inputs[scores.argmax()])
        llrs.append(one - zero - prior)
    return np.array(labels), np.array(llrs)


@pytest.mark.parametrize(("left", "right", "size"), [("I1", "I1", 3), ("P3", "P4", 8)])
def test_modulate_and_energy_follow_the_dense_codewords(left, right, size):
    cb = codebook(TREE, size)
    text = Scheme.from_codebook(cb).pattern.text
    weights = gaussian(3, Pattern(f"{left}*{text}*{right}").num_users)
    scheme = Scheme(f"{left}*{text}*{right}", weights=weights)
    matrices = dense(cb, left, right) * weights / np.sqrt(np.mean(np.abs(weights) ** 2))
    labels = labels_for(scheme, 9)
    np.testing.assert_allclose(scheme.modulate(labels), signal(matrices, labels), atol=1e-4)
    assert scheme.modulate(labels[:0]).shape == (0, scheme.num_res)
    energy = np.mean(np.sum(np.abs(matrices) ** 2, axis=1)) / np.log2(size)
    assert scheme.ebn0_db(0) == pytest.approx(10 * np.log10(energy), abs=1e-4)
    assert Pattern(scheme.pattern.text).text == scheme.pattern.text


@pytest.mark.parametrize("kind", ["uplink", "downlink", "full"])
@pytest.mark.parametrize(
    ("support", "size", "right", "method", "options"),
    [
        (RING, 4, "I1", "ml", {}),
        (TREE, 8, "I1", "mpa", {}),
        (TREE, 2, "P3", "ml", {}),
        (TREE, 4, "I2", "recursive", {}),
        (TREE, 4, "I2", "recursive", {"inner": "mpa"}),
    ],
)
@pytest.mark.filterwarnings("ignore:gains breaks")
def test_detectors_match_brute_force(kind, support, size, right, method, options):
    cb = codebook(support, size)
    scheme, matrices = Scheme.from_codebook(cb, right), dense(cb, right=right)
    labels = labels_for(scheme, 5)
    y, known = FadingChannel(scheme, kind).transmit_labels(labels)
    np.testing.assert_allclose(y, signal(matrices, labels, as_matrix(known)), atol=1e-5)
    y = y + gaussian(4, *y.shape)
    priors = gaussian(5, *labels.shape, scheme.bits_per_symbol).real
    best, llrs = brute_force(matrices, y, 1.0, as_matrix(known), priors)
    detector = Detector(scheme, method, users=[2, 0], **options)
    found = detector.llr(y, 1.0, priors=priors, **known)
    np.testing.assert_allclose(found, llrs[:, [2, 0]], atol=5e-3)
    if "mpa" not in (method, *options.values()):
        np.testing.assert_array_equal(
            detector.detect(y, 1, priors=priors, **known), best[:, [2, 0]]
        )


def test_message_passing_favours_neither_end_of_a_codebook():
    cb, y = codebook(RING), gaussian(6, 20, 4)
    first, second = (
        Detector(Scheme.from_codebook(cb[::step]), "mpa", allow_ambiguous=True).llr(y[:, ::step], 1)
        for step in (1, -1)
    )
    np.testing.assert_allclose(first, second, atol=1e-4)


def test_the_recursion_searches_each_group_after_zero_forcing():
    cb = codebook(TREE)
    scheme = Scheme.from_codebook(cb, "P3")
    y = scheme.modulate(labels_for(scheme, 6)) + gaussian(4, 6, 6)
    combined = y.reshape(6, 2, 3) @ np.linalg.inv(Pattern("P3").matrix()).T
    found = Detector(scheme).llr(y, 1.0).reshape(6, 3, 3, 2)
    for group in range(3):
        _, llrs = brute_force(dense(cb), combined[..., group], 0.75, [1] * 6, np.zeros((6, 3, 2)))
        np.testing.assert_allclose(found[:, :, group], llrs, atol=5e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "lmmse"},
        {"method": "sic"},
        {"inner": "lmmse"},
        {"inner": "sic"},
        {"cancel": 1},
        {"search_all": True},
    ],
    ids=str,
)
def test_detectors_that_need_symbols_refuse(options):
    with pytest.raises(ValueError, match="codebook"):
        Detector(Scheme.from_codebook(codebook(TREE), "P3"), allow_ambiguous=True, **options)


def test_misuse_is_explained():
    cb = codebook(RING)
    scheme = Scheme.from_codebook(cb)
    for attempt, cause in [
        (lambda: scheme.spread(np.ones((1, 6))), "modulate"),
        (lambda: FadingChannel(scheme, "full").transmit(np.ones((1, 6))), "transmit_labels"),
        (lambda: knoma.spreader_cc(scheme), "modulator_bc"),
        (lambda: knoma.uplink_channel_cc(scheme, 0), "labels=True"),
        (lambda: Scheme(scheme.pattern, "16qam"), "place of the constellation"),
        (lambda: Scheme.from_codebook(cb, "F2x3"), "only overloaded factor"),
        (lambda: Scheme.from_codebook(cb.swapaxes(1, 2)), "axis 2"),
        (lambda: Scheme.from_codebook(cb[0]), "shape"),
        (lambda: Detector(Scheme.from_codebook(cb[:, :, [0, 0]])), "told apart"),
    ]:
        with pytest.raises(ValueError, match=cause):
            attempt()


def test_rates_are_those_of_gaussian_inputs_with_the_codebooks_covariance():
    cb = codebook(RING)
    scheme = Scheme.from_codebook(cb, "P3")
    covariance = sum(np.cov(cb[:, :, user], bias=True) for user in range(6))
    expected = np.log2(np.linalg.det(np.eye(4) + 10 * 4 / 3 * covariance).real) / 8
    assert knoma.sum_rate(scheme.pattern, 10) == pytest.approx(expected, rel=1e-5)
    assert knoma.user_rates(scheme, 10).sum() == pytest.approx(12 * expected, rel=1e-5)


@pytest.mark.parametrize("is_faded", [False, True])
def test_labels_cross_a_flowgraph(is_faded):
    scheme = Scheme.from_codebook(codebook(RING), "P3")
    labels = labels_for(scheme, 300).ravel().tolist()
    sink, flowgraph = blocks.vector_sink_b(), gr.top_block()
    if is_faded:
        sender = knoma.uplink_channel_cc(scheme, 80, labels=True)
        detector = knoma.detector_cb(scheme, "recursive", 1e-8, channel="uplink")
        flowgraph.connect((sender, 1), (detector, 1))
    else:
        sender, detector = knoma.modulator_bc(scheme), knoma.detector_cb(scheme, "recursive", 1e-8)
    flowgraph.connect(blocks.vector_source_b(labels), sender, detector, sink)
    flowgraph.run()
    assert list(sink.data()) == labels


def test_the_commands_take_a_file(tmp_path, capsys):
    # Two users on orthogonal directions, each antipodal: BER = Q(√(2 Eb/N0)), 0.0786 at 0 dB.
    path, results = tmp_path / "book.npy", tmp_path / "ber.json"
    np.save(path, 3 * np.array([[[1, 1j], [-1, -1j]], [[1, -1j], [-1, 1j]]]))
    main(["info", f"@{path}*P3"])
    text = capsys.readouterr().out
    assert "6 users on 6 REs" in text
    assert "2 codewords" in text
    command = f"simulate @{path} --ebn0-db 0 -d mpa --errors 4000 -j 1 -q -o {results}"
    main(command.split())
    assert "pattern @book.npy" in capsys.readouterr().out
    path.unlink()  # results stand without the file
    (point,) = knoma.simulation.read_json(results)
    assert point.counts.pooled["bit"].rate == pytest.approx(0.0786, rel=0.05)
