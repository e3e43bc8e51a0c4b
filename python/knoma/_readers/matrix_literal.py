"""Numbers and matrices as MATLAB, Python and NumPy write them: parsed, never evaluated."""

import re

from .._base.checks import brief
from .fractions import fraction_value, number_remedy

# The entries of each row, as text, with the number of the line on which it starts.
Cells = list[tuple[int, list[str]]]

SPELLINGS = str.maketrans(
    {"−": "-", "–": "-", "\xa0": " ", "\ufeff": None, "\u200b": None, "⁄": "/"}
)
OPENING = re.compile(r"(?:\w+\s*=\s*)?(?P<call>(?:\w+\.)?(?i:array|asarray|matrix)\s*\(\s*)?(?=\[)")
LITERAL = re.compile(
    OPENING.pattern
    + r"\[(?P<body>[^][]*(?:\[[^][]*\][^][]*)*)\]"
    + r"(?(call)\s*(?:,\s*(?i:dtype\s*=\s*)?[\w.'\"]+\s*)?\))(?:\s*;)?"
)

_NUMPY_PART = r"\d+\.\d*(?:e[+-]\d+)?"
_NUMPY_ROW = re.compile(rf"(?:-?{_NUMPY_PART} ?[+-]{_NUMPY_PART}j[ ,]*)*")
_GAP = re.compile(r"(?<![^ ,])[+-]?[\d.]+(?:e[+-]?\d+)? [+-][\d.]*(?:e[+-]?\d+)?[ij]", re.I)
_SPACED_SIGN = re.compile(r"(?<=[\d.]) ?([+-]) ")
_SPACED_SLASH = re.compile(r" ?/ ?")
_CONTINUED = "\r"  # stands for a line end that ends no row


def leading_numbers(cells: list[str]) -> list[complex]:
    """The values of the cells before the first that is not a number. A comma is decimal."""
    values = []
    # All at once: a file may hold a million.
    text = "\n".join(cells).lower().replace(",", ".")
    for old, new in (" +", "+"), ("+ ", "+"), (" -", "-"), ("- ", "-"), ("i", "j"), ("jnf", "inf"):
        text = text.replace(old, new)
    if "/" in text:
        text = _SPACED_SLASH.sub("/", text)
    for word in text.split("\n"):
        if "(" in word and "j" not in word:  # a spreadsheet may mean a negative number
            break
        try:
            values.append(complex(word))
        except ValueError:
            if (value := fraction_value(word)) is None:
                break
            values.append(value)
    return values


def _has_padded_entries(rows: list[str], is_python: bool, is_pattern: bool) -> bool:
    """Whether `1. +2.j` is one entry, as NumPy pads it, and not two, as in MATLAB."""
    gaps = [
        (row, gap) for row in rows if (" +" in row or " -" in row) and (gap := _GAP.search(row))
    ]
    if not gaps:
        return False
    unclear = [gap for row, gap in gaps if "," in row]
    if all(_NUMPY_ROW.fullmatch(row) for row in rows):
        text = " ".join(rows)
        has_bare_point = re.search(r"\.(?!\d)", text)
        has_widest = re.search(r"[\d.][+-]", text)  # the entry that the others are padded to
        if has_widest and (is_python or has_bare_point or unclear):
            return True
        # `Pattern.text` writes such rows itself, and means two entries.
        if has_bare_point or (has_widest and not is_pattern):
            unclear = [gaps[0][1]]
    if unclear:
        raise ValueError(
            f"{brief(unclear[0][0])} may be one entry or two; put a comma between two, and no "
            "space inside one"
        )
    return False


def tight_rows(
    rows: list[tuple[int, str]], is_python: bool = False, is_pattern: bool = False
) -> list[tuple[int, str]]:
    """The rows with single spaces, and none inside an entry."""
    texts = [" ".join(row.split()) for _, row in rows]
    texts = [_SPACED_SLASH.sub("/", text) if "/" in text else text for text in texts]
    texts = [
        _SPACED_SIGN.sub(r"\1", text) if "+ " in text or "- " in text else text for text in texts
    ]
    if _has_padded_entries(texts, is_python, is_pattern):
        texts = [re.sub(r"(?<=[\d.]) (?=[+-])", "", text) for text in texts]
    return [(line, text) for (line, _), text in zip(rows, texts, strict=True)]


def _entries(row: str) -> list[str]:
    row = row.replace(" ,", ",").replace(", ", ",\t").rstrip("\t").removesuffix(",")
    if " " in row and re.search(r"\d,\d", row):
        raise ValueError(
            f"{brief(row)} may have decimal commas; use decimal points, and either commas or "
            "spaces between entries"
        )
    return row.replace("\t", "").replace(" ", ",").split(",")


def _nested_rows(body: str) -> list[str]:
    """The rows of `[1, 0], [1, 1]`, each led by the line ends that come before it."""
    parts = re.split(r"[][]", body)
    between, rows = parts[::2], parts[1::2]
    if stray := "".join(between).strip(" \t\n,;" + _CONTINUED):
        raise ValueError(f"{brief(stray)} is outside the brackets of a row; put each row in a pair")
    if any(";" in row for row in rows) or len({";" in gap for gap in between[1:-1]}) > 1:
        raise ValueError("a matrix of blocks is not read; write out its rows, as in [1 0; 1 1]")
    return [
        _CONTINUED * _line_ends(gap) + row.replace("\n", _CONTINUED)
        for gap, row in zip(between, rows, strict=False)
    ]


def _line_ends(text: str) -> int:
    return text.count("\n") + text.count(_CONTINUED)


def literal_cells(text: str, is_pattern: bool = False, is_list: bool = False) -> Cells:
    """The rows of one matrix in brackets. In a list, a line end does not end a row."""
    text = "\n".join(text.translate(SPELLINGS).splitlines())
    match = LITERAL.fullmatch(text.strip())
    if not match:
        raise ValueError(
            "it is not one matrix in matching brackets; write it as in [1 0; 1 1] or "
            "[[1, 0], [1, 1]]"
        )
    body = match["body"]
    is_python = bool(match["call"]) or ("[" in body and ";" not in body)
    if not is_python:
        body = re.sub(r"\.\.\.[ \t]*\n", _CONTINUED, body)
    if "..." in body:
        raise ValueError("'...' leaves entries out of a matrix; write all, or use numpy.save")
    if "[" in body:
        pieces = _nested_rows(body)
    else:
        body = body.replace("\n", _CONTINUED if is_python or is_list else ";" + _CONTINUED)
        pieces = body.split(";")
    line = 1 + _line_ends(text[: len(text) - len(text.lstrip()) + match.start("body")])
    rows = []
    for piece in pieces:
        if row := piece.lstrip():
            rows.append((line + _line_ends(piece) - _line_ends(row), row))
        line += _line_ends(piece)
    return [(line, _entries(row)) for line, row in tight_rows(rows, is_python, is_pattern)]


def literal_rows(text: str, is_pattern: bool = False, is_list: bool = False) -> list[list[complex]]:
    """The numbers of one matrix in brackets. Rows may differ in length."""
    rows = []
    for _, cells in literal_cells(text, is_pattern, is_list):
        rows.append(leading_numbers(cells))
        if len(rows[-1]) < len(cells):
            word = cells[len(rows[-1])]
            raise ValueError(
                f"{brief(word) if word else 'an empty entry'} in a matrix is not a number; "
                + number_remedy(word)
            )
    return rows
