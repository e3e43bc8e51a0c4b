"""Patterns, matrices and weights as people type them."""

from fractions import Fraction

import numpy as np
import pytest
from gnuradio import knoma
from gnuradio.knoma.patterns.text import legend_text
from hypothesis import given
from hypothesis import strategies as st


@pytest.mark.parametrize(
    ("typed", "standard"),
    [
        ("kron(P3,P4)", "P3*P4"),
        ("G = KRON( p3 , p4 );", "P3*P4"),
        ("np.kron(F2x3, numpy.kron(P3, P3))", "F2x3*P3^2"),
        ("scipy.linalg.kron(P3, P4, S7)", "P3*P4*S7"),
        ("kron([1,1;1,-1],np.array([[1, 0], [1, 1]]))", "[1 1; 1 -1]*[1 0; 1 1]"),
        ("F1x2 x kron(P3*P4, (I2)^2)²", "F1x2*P3*P4*I2^2*P3*P4*I2^2"),
        ("P3²", "P3^2"),
        ("P3¹⁰", "P3^10"),
        ("F2×3 ⊗ P3³ ⊗ [1 2]¹", "F2x3*P3^3*[1 2]"),
        ("[1/2 -1/2; 1 / 4, 3/2]", "[0.5 -0.5; 0.25 1.5]"),
        ("[1j/2, -i/4, 1/2 + 3j/4, (1-1j)/2]", "[0.5j -0.25j 0.5+0.75j 0.5-0.5j]"),
        ("[½ -¾ 1⁄8 1e1/2.5]", "[0.5 -0.75 0.125 4]"),
    ],
)
def test_spellings(typed, standard):
    np.testing.assert_array_equal(
        *(
            np.concatenate([f.matrix.ravel() for f in knoma.Pattern(t).factors])
            for t in (typed, standard)
        )
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("kron(P3)", "second factor"),
        ("kron(P3, P4", "a comma or"),
        ("kron(P3,)", "a factor's name"),
        ("P3, P4", "between factors"),
        ("kron(A, B)", "unknown factor 'A'"),
        ("kron(P3, __import__('os'))", "unknown factor"),
        ("kron(I1," * 40 + "I1" + ")" * 40, "nested"),
        ("kron(" + "I1," * 70 + "I1)", "at most 64"),
        ("P3⁰", "whole power"),
        ("P3⁻¹", "between factors"),
        ("P3²^2", "between factors"),
        ("P3⁹⁹", "at most 64"),
        ("[1/0 1]", "not a number"),
        ("[1/2j 1]", "above or below"),
        ("[1-1/2 1]", "not a number"),
        ("[1½ 1]", "not a number"),
        ("[1e308/1e-308 1]", "finite"),
    ],
)
def test_faults_are_named(text, cause):
    with pytest.raises(ValueError, match=cause):
        knoma.Pattern(text)


def products():
    def call(parts):
        return f"kron({', '.join(text for text, _ in parts)})", [n for _, p in parts for n in p]

    names = st.sampled_from(["P3", "F1x2", "[1, 2]"]).map(lambda name: (name, [name]))
    return st.recursive(
        names, lambda x: st.lists(x, min_size=2, max_size=3).map(call), max_leaves=6
    )


@given(products())
def test_kron_is_the_product_however_it_nests(product):
    text, names = product
    assert knoma.Pattern(text).text == knoma.Pattern(names).text


fractions = st.builds(Fraction, st.integers(1, 99) | st.integers(-99, -1), st.integers(1, 99))


@given(st.lists(fractions, min_size=4, max_size=4), st.sampled_from([" ", ",", ", ", ";", "\t"]))
def test_fractions_have_their_values_everywhere(tmp_path_factory, values, separator):
    a, b, c, d = (f"{value.numerator}/{value.denominator}" for value in values)
    expected = np.array(values, float)
    path = tmp_path_factory.getbasetemp() / "fractions.csv"
    path.write_text(f"{a}{separator}{b}\n{c}{separator}{d}\n")
    for spec in (path, f"[{a} {b}; {c} {d}]"):
        np.testing.assert_allclose(knoma.Pattern(spec).matrix().ravel(), expected, rtol=1e-15)
    weights = knoma.Scheme("P4", weights=separator.join([a, b, c, c])).weights
    np.testing.assert_allclose(weights[:3] / weights[0], expected[:3] / expected[0], rtol=1e-5)


@pytest.mark.parametrize(
    "date",
    ["2-Jan", "02. Jan", "Jan-02", "1/2/2024", "01/02", "2024-01-02", "01.02.2024", "1/2024"],
)
@pytest.mark.parametrize("rows", ["{0};{0}\n1;1\n", "1;1\n1;{0}\n", "{0};1\n1;1\n"])
def test_a_fraction_that_became_a_date_is_refused(tmp_path, date, rows):
    (tmp_path / "f.csv").write_text(rows.format(date))
    with pytest.raises(ValueError, match="looks like a date"):
        knoma.Pattern(tmp_path / "f.csv")


@pytest.mark.parametrize("title", ["Rate 1/2", "R 1/2", "Made 1/2/2024", "January 2024", "Mar-24"])
def test_a_title_may_hold_a_fraction_or_a_date(tmp_path, title):
    (tmp_path / "f.csv").write_text(f"{title}\n1,1/2\n0,1\n")
    assert knoma.Pattern(tmp_path / "f.csv").text == "[1 0.5; 0 1]"


def test_files_in_kron_and_under_powers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.csv", "a,b.csv", "m²"):
        (tmp_path / name).write_text("1 2\n")
    for typed, legend in [
        ("kron(@a.csv, @'a,b.csv', P3)", "@a.csv*@a,b.csv*P3"),
        ("kron(P3, P3)*@a,b.csv", "P3^2*@a,b.csv"),
        (f"@{tmp_path}/a.csv²*P3", "@a.csv^2*P3"),
        ("@m²", "@m²"),
    ]:
        assert legend_text(knoma.Pattern(typed).factors) == legend
