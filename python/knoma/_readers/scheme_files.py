"""The parts of a scheme as users give them: weights, factors, and codebooks in AFF3CT's layout."""

from pathlib import Path

import numpy as np

from .._base.arrays import Array
from .._base.checks import brief
from .array_files import Rows, matrix_of, read_array
from .matrix_literal import literal_rows

WEIGHT_NAMES = ("auto", "auto1", "coded", "none")


def read_weights(path: Path) -> Array:
    """The one row or column of numbers in a file."""
    values = read_array(path)
    if values.size != max(values.shape, default=1):
        raise ValueError(
            f"the weights in {path} have shape {values.shape}; give one row or one column, with "
            "decimal points, and complex values as 1+2j"
        )
    return values.ravel()


def weights_named(text: str) -> object:
    """Text as commands and profiles give it: a name, or values as in "1,2j"."""
    name = text.strip().lower()
    if name in WEIGHT_NAMES:
        return None if name == "none" else name
    if not any(character.isdigit() or character in ",;[" for character in name):
        raise ValueError(
            f"unknown weights {brief(text)}; use auto, coded, none or a list of values, as 1,2j"
        )
    try:
        rows = literal_rows(name if "[" in name else f"[{name}]", is_list=True)
        if not rows or (len(rows) > 1 and any(len(row) > 1 for row in rows)):
            raise ValueError("give one row or one column of values, with decimal points")
    except ValueError as error:
        raise ValueError(f"cannot read the weights {brief(text)}: {error}") from None
    return [value for row in rows for value in row]


def aff3ct_array(rows: Rows) -> Array:
    """(REs, codewords, users) from the three counts and a row of pairs for each user and RE."""
    (line, counts), body = rows[0], rows[1:]
    if len(counts) != 3 or not _are_counts(counts):
        raise ValueError(f"line {line} must give the numbers of users, REs and codewords, as 6 4 4")
    users, res, size = (int(count.real) for count in counts)
    if len(body) != users * res:
        raise ValueError(
            f"{users} users on {res} REs need {users * res} rows after line {line}, not "
            f"{len(body)}; give one for each user and RE"
        )
    for line, row in body:
        if len(row) != 2 * size or any(value.imag for value in row):
            raise ValueError(
                f"line {line} needs {2 * size} real numbers: a real and an imaginary part for "
                f"each of the {size} codewords"
            )
    pairs = np.array([[value.real for value in row] for _, row in body])
    return pairs.view(complex).reshape(users, res, size).transpose(1, 2, 0)


def _are_counts(row: list[complex]) -> bool:
    return all(not value.imag and value.real >= 1 and value.real.is_integer() for value in row)


def matrix_or_codebook(rows: Rows) -> Array:
    first = rows[0][1]
    is_codebook = len(first) == 3 and _are_counts(first) and all(len(r) > 3 for _, r in rows[1:2])
    return aff3ct_array(rows) if is_codebook and len(rows) > 1 else matrix_of(rows)
