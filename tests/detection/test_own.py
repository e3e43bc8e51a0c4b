"""A user's own class behind `Detector`, and the channels that separate users."""

import re
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.detection.floors import gains_separate
from gnuradio.knoma.detection.methods import METHOD_OPTIONS, METHODS, is_own, options_of
from hypothesis import given
from hypothesis import strategies as st
from reference import brute_force_distance, gaussian, random_labels

SCHEME = knoma.Scheme("P3")
Y = gaussian(np.random.default_rng(0), (5, 3)).astype(np.complex64)
MANUAL = (Path(__file__).parents[2] / "docs/detectors.md").read_text()
EXAMPLE = re.search(r"```python\n(# mine\.py\n.*?)```", MANUAL, re.DOTALL)[1]


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a file in the current folder, which is not on Python's path."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry not in ("", ".")])

    def write(name, text):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)

    yield write
    for name in ("mine", "Lab", "Lab.Tools", "beside"):
        sys.modules.pop(name, None)


def returning(function):
    class Fixed:
        def __init__(self, scheme, **options):
            Fixed.options = options

        def llr(self, y, noise_var, **known):
            return function(y, noise_var, **known)

    return Fixed


@pytest.mark.parametrize("kind", ["downlink", "uplink", "full"])
@pytest.mark.parametrize("fading", ["fixed", "rayleigh"])
@pytest.mark.parametrize("constellation", ["qpsk", "16qam"])
def test_the_manuals_example_is_the_linear_filter(write, kind, fading, constellation):
    write("mine.py", EXAMPLE)
    scheme, random = knoma.Scheme("P3*P4", constellation), np.random.default_rng(1)
    y, known = knoma.channels.FadingChannel(scheme, kind, fading).transmit_labels(
        random_labels(random, scheme, 20)
    )
    y, noise_var = y + gaussian(random, y.shape, 0.3), random.uniform(0.2, 0.4, 20)
    mine, ours = (knoma.Detector(scheme, method) for method in ("mine.Mine", "lmmse"))
    expected = ours.llr(y, noise_var, **known)
    np.testing.assert_allclose(mine.llr(y, noise_var, **known), expected, rtol=2e-3, atol=2e-3)


def test_the_manuals_example_decodes_packets(write):
    write("mine.py", EXAMPLE)
    coded = knoma.CodedScheme(SCHEME, knoma.Code(10))
    payloads = np.random.default_rng(0).integers(0, 256, (3, 3, 10), np.uint8)
    y = knoma.channels.GaussianNoise(0).add(coded.modulate(payloads), 1.0)
    got = coded.receive(knoma.Detector(SCHEME, "mine.Mine", users=[2, 0]), y, 1.0)
    assert got.ok.all() and np.array_equal(got.payloads, payloads[:, [2, 0]])


def test_a_package_is_found_in_the_current_folder_and_the_path_is_left_alone(write):
    write("Lab/__init__.py", "")
    write("beside.py", "")
    write("Lab/Tools.py", f"import beside\n{EXAMPLE}")
    before = list(sys.path)
    assert knoma.Detector(SCHEME, "Lab.Tools.Mine").llr(Y, 1).shape == (5, 3, 2)
    with pytest.raises(ValueError, match=r"Lab\.Nope\.Mine: there is no Lab/Nope\.py"):
        knoma.Detector(SCHEME, "Lab.Nope.Mine")
    assert sys.path == before


def test_only_the_options_given_reach_the_class():
    own = returning(None)
    knoma.Detector(SCHEME, own, users=[1], threads=2, allow_ambiguous=False)
    assert own.options == {}
    options = {"inner": "ml", "search_all": False, "iterations": 5000, "cancel": "x", "Depth": 2}
    knoma.Detector(SCHEME, own, **options)
    assert own.options == options
    with pytest.raises(ValueError, match='"ml" has no option depth'):
        knoma.Detector(SCHEME, "ml", depth=2)


def test_the_class_gets_what_is_in_use_in_the_shape_given():
    calls = []
    own = returning(lambda y, v, **known: calls.append((v, known)) or np.zeros((len(y), 3, 2)))
    detector = knoma.Detector(SCHEME, own)
    detector.llr(Y, 0.5)
    detector.detect(Y, [0.5] * 5, re_gains=Y, user_gains=Y[0], priors=np.ones((5, 3, 2)))
    detector.llr(Y[:1], 0.5, re_gains=Y[:1], gains=Y[:3])
    assert detector.llr(Y[:0], 0.5).shape == (0, 3, 2)
    assert type(calls[0][0]) is float and calls[1][0].shape == (5,)
    assert [{name: v.shape for name, v in known.items()} for _, known in calls] == [
        {},
        {"re_gains": (5, 3), "user_gains": (3,), "priors": (5, 3, 2)},
        {"re_gains": (1, 3), "gains": (3, 3)},
    ]


@given(st.integers(2, 9), st.integers(0, 99))
def test_labels_are_the_most_probable_ones_that_exist(size, seed):
    scheme = knoma.Scheme("P3", np.exp(2j * np.pi * np.arange(size) / size))
    bits = scheme.bits_per_symbol
    llrs, priors = np.random.default_rng(seed).normal(size=(2, 5, 3, bits))
    detector = knoma.Detector(scheme, returning(lambda *_, **__: llrs), users=[2, 0])
    table = np.array([[int(bit) for bit in f"{label:0{bits}b}"] for label in range(size)])
    out = np.empty((5, 2), np.uint8)
    assert detector.detect(Y, 1, priors=priors, out=out) is out
    assert np.array_equal(out, np.argmax((llrs + priors) @ table.T, axis=2)[:, [2, 0]])
    assert np.allclose(detector.llr(Y, 1, priors=priors), llrs[:, [2, 0]])


def test_no_scheme_is_refused_for_it_and_combining_works():
    for scheme in (knoma.Scheme("F2x3", weights=None), knoma.Scheme("F4x8^2", "16qam", None)):
        assert len(knoma.Detector(scheme, returning(None)).users) == scheme.num_users
    combined = knoma.Detector(SCHEME, returning(None)).combine(Y)
    np.testing.assert_allclose(combined @ SCHEME.pattern.matrix().T, Y, atol=1e-5)


def test_it_cannot_spoil_the_callers_arrays_or_an_earlier_result():
    buffer = np.zeros((5, 3, 2), np.float32)

    def scribble(y, noise_var, **known):
        for array in (y, noise_var, *known.values()):
            array[:] = np.nan
        buffer[:] += 1
        return buffer

    y, gains, priors = Y.copy(), Y.copy(), np.zeros((5, 3, 2), np.float32)
    detector, noise_var = knoma.Detector(SCHEME, returning(scribble)), np.ones(5, np.float32)
    first = detector.llr(y, noise_var, re_gains=gains, priors=priors)
    assert np.all(detector.detect(y, noise_var, priors=priors) == 3) and np.all(first == 1)
    assert np.array_equal(y, Y) and np.array_equal(gains, Y)
    assert not priors.any() and np.all(noise_var == 1)


def test_a_class_runs_in_one_thread_at_a_time():
    busy = threading.Lock()

    def alone(y, noise_var):
        assert busy.acquire(blocking=False)
        np.sort(np.sin(np.arange(50_000)))  # releases the GIL
        busy.release()
        return np.ones((len(y), 3, 2))

    own = returning(alone)
    detectors = [knoma.Detector(SCHEME, own, threads=4) for _ in range(2)] * 20
    with ThreadPoolExecutor(4) as pool:
        assert all(llrs.all() for llrs in pool.map(lambda each: each.llr(Y, 1), detectors))


def test_infinite_llrs_are_certainty():
    coded = knoma.CodedScheme(SCHEME, knoma.Code(10))
    payloads = np.random.default_rng(0).integers(0, 256, (1, 3, 10), np.uint8)
    labels = coded.labels(payloads)
    llrs = np.where(np.stack([labels >> 1, labels & 1], axis=2), np.inf, -1e300)
    detector, y = knoma.Detector(SCHEME, returning(lambda *_, **__: llrs)), coded.modulate(payloads)
    assert np.array_equal(detector.llr(y, 1), np.sign(llrs) * 1e9)
    assert np.array_equal(detector.detect(y, 1, priors=-llrs), labels)
    assert np.array_equal(coded.receive(detector, y, 1).payloads, payloads)


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (None, "returned None"),
        (1.5, "returned 1.5"),
        ({"llr": 1}, "returned {'llr': 1}"),
        (np.zeros((5, 6)), r"the shape \(5, 6\).*\(5, 3, 2\)"),
        (np.zeros((1, 3, 2)), r"the shape \(1, 3, 2\)"),
        (np.zeros((5, 3, 2), complex), "type complex128"),
        (np.zeros((5, 3, 2), bool), "type bool"),
        (np.zeros((5, 3, 2), np.uint8), "type uint8"),
        (np.where(np.arange(30).reshape(5, 3, 2) == 10, np.nan, 0), "NaN.*user 2 in block 1"),
        ([[1], [1, 2]], "returned"),
    ],
)
def test_a_wrong_result_names_the_class(result, cause):
    detector = knoma.Detector(SCHEME, returning(lambda *_: result))
    for call in (detector.llr, detector.detect):
        with pytest.raises(ValueError, match=f"Fixed .*{cause}"):
            call(Y, 1)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("sys.exit(3)", "SystemExit: 3"),
        ("np.linalg.inv([[0.0]])", "LinAlgError"),
        ("import no_such_module", "no_such_module"),
        ("next(iter([]))", "StopIteration"),
        ("1 +", "SyntaxError"),
    ],
)
@pytest.mark.parametrize("line", [2, 5, 7], ids=["import", "constructor", "llr"])
def test_an_exception_names_the_class_the_file_and_the_line(write, fault, cause, line):
    lines = ["import sys, numpy as np", "pass", "class Mine:", " def __init__(self, scheme):"]
    lines += ["  pass", " def llr(self, y, noise_var):", "  pass"]
    lines[line - 1] = lines[line - 1].replace("pass", fault)
    write("mine.py", "\n".join(lines))
    with pytest.raises(ValueError, match=rf"mine\.Mine .*mine\.py, line {line}: .*{cause}"):
        knoma.Detector(SCHEME, "mine.Mine").llr(Y, 1)


def test_ctrl_c_stays_what_it_is():
    def interrupted(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        knoma.Detector(SCHEME, returning(interrupted)).llr(Y, 1)


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ("mine.py", "as module.Class"),
        ("../mine.Mine", "as module.Class"),
        ("Mine", "or your own class"),
        ("mine.mine", "mine.py has no class mine"),
        ("mine.np", "has no class np"),
        (dict, "no method llr"),
        (returning(None)(SCHEME), "or your own class"),
    ],
)
def test_what_is_no_detector_is_refused(write, method, cause):
    write("mine.py", EXAMPLE)
    with pytest.raises(ValueError, match=cause):
        knoma.Detector(SCHEME, method)


def test_own_detectors_are_told_from_the_built_in_ones():
    assert is_own(dict) and is_own("no_such_module.Class")
    assert not any(map(is_own, [*METHODS, None, 1.5]))


@pytest.mark.parametrize("method", METHODS)
def test_the_table_says_which_options_a_method_takes(method):
    values = {"inner": "lmmse", "cancel": [0], "search_all": True, "iterations": 3}
    for name in METHOD_OPTIONS:
        if name in options_of(method):
            knoma.Detector(SCHEME, method, **{name: values[name]})
        else:
            with pytest.raises(ValueError, match=f"{name} is an option of"):
                knoma.Detector(SCHEME, method, **{name: values[name]})


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *((method, {}) for method in METHODS),
        *(("recursive", {"inner": inner}) for inner in ("mpa", "sic", "lmmse")),
        ("recursive", {"cancel": [1]}),
        ("recursive", {"search_all": True}),
        ("ep", {"inner": "lmmse"}),
    ],
)
@pytest.mark.parametrize(("pattern", "constellation"), [("F2x3*P3", "qpsk"), ("H2*P3", "bpsk")])
@pytest.mark.filterwarnings("error")
def test_a_block_without_gains_gets_llrs_of_zero(method, options, pattern, constellation):
    scheme, random = knoma.Scheme(pattern, constellation), np.random.default_rng(0)
    detector = knoma.Detector(scheme, method, allow_ambiguous=True, **options)
    gains = gaussian(random, (6, scheme.num_res), 100)
    gains[1:3] = 0
    y = gains * scheme.modulate(random_labels(random, scheme, 6))
    llrs, heard = detector.llr(y, 1, re_gains=gains), [0, 3, 4, 5]
    assert np.abs(llrs[1:3]).max() < 1e-3
    assert np.abs(detector.llr(y[1:2], 1, re_gains=gains[1:2])).max() < 1e-3
    alone = detector.llr(y[heard], 1, re_gains=gains[heard])
    np.testing.assert_allclose(llrs[heard], alone, rtol=1e-2, atol=1e-2, equal_nan=False)
    assert detector.detect(y, 1, re_gains=gains).max() < len(scheme.points)


def test_only_a_gain_for_each_user_can_separate():
    scheme = knoma.Scheme("F2x3", weights=None)
    kinds = [None, "awgn", "downlink", "uplink", "full"]
    assert [gains_separate(scheme, kind, None) for kind in kinds] == [False] * 3 + [True] * 2
    assert not gains_separate(scheme, "downlink", [1, 3j])
    assert not gains_separate(SCHEME, "uplink", None)  # its own checks stay on
    assert not gains_separate(knoma.Scheme("F2x3*P3^4", weights=None), "full", np.ones((162, 243)))


@given(
    st.lists(st.sampled_from([0, 1, -1, 1j, 2, 0.5 + 0.2j]), min_size=6, max_size=6), st.booleans()
)
def test_fixed_gains_are_judged_by_their_values(values, is_full):
    scheme = knoma.Scheme("F2x3", weights=None)
    gains = np.reshape(values, (2, 3)) if is_full else np.array(values[:3])
    distance = brute_force_distance(scheme.pattern.matrix() * gains, scheme.points.astype(complex))
    assert gains_separate(scheme, "full" if is_full else "uplink", gains) == (distance > 1e-4)


def test_a_note_on_an_exception_does_not_hide_its_cause():
    class Noting:
        def __init__(self, scheme):
            error = RuntimeError("the cause")
            error.__notes__ = ["a note"]
            raise error

        def llr(self): ...

    with pytest.raises(ValueError, match="RuntimeError: the cause"):
        knoma.Detector(knoma.Scheme("P3"), Noting)
