"""Rows of numbers from text, as editors, spreadsheets, NumPy and MATLAB save it."""

import codecs
import csv
import re

from .._base.checks import brief
from .fractions import number_remedy
from .matrix_literal import OPENING, SPELLINGS, Cells, leading_numbers, literal_cells, tight_rows
from .table_labels import is_title, without_labels

_MOST_LINES = 2**15
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECIMAL_COMMAS = re.compile(r"[^\s,]+(?:,\d[^\s,]*){0,2}(?:\s+[^\s,]+(?:,\d[^\s,]*){0,2})+")
_PAIRS_OF_BITS = re.compile(r"-?[01],[01](?:\s*;\s*-?[01],[01])+;?")
# A spreadsheet's errors and its ### for a narrow cell are cells, and so is a column named #.
_HASH_OR_COMMENT = re.compile(
    r"(?P<cell>#(?:[A-Z/]+0?[!?]|N/A|NV\b|[,;])|##+(?=[,;\t\"]| [-+\d. ]*\d$)|(?<=[,;\t\"])##+$)"
    r"|#|^\s*%|\s%"
)


def read_fraction(text: str) -> float:
    """A number such as 0.25, 1e6 or 1/4. Anything else raises ValueError."""
    top, slash, bottom = text.partition("/")
    if slash and float(bottom) == 0:
        raise ValueError(f"{brief(text)} divides by zero")
    return float(top) / float(bottom) if slash else float(top)


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file's first bytes show one of them."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if b"\0" in start[:2]:
        return "utf-16-le" if start[0] else "utf-16-be"
    return None


def decode_text(data: bytes) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or a code page."""
    if encoding := wide_encoding(data):
        return data.decode(encoding, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")  # digits are the same in every code page


def _few(rows: list[str]) -> list[str]:
    if len(rows) > _MOST_LINES:
        raise ValueError(f"text is limited to {_MOST_LINES:,} rows; save it as .npy")
    return rows


def _check_format(text: str) -> None:
    """Refuses formats whose numbers would pass for those of a plain table."""
    if "\0" in text:
        raise ValueError("it is neither text nor a NumPy or MATLAB file; save it as one of these")
    if text.lstrip()[:14].lower() == "%%matrixmarket":
        raise ValueError("it is in MatrixMarket's format; save the full matrix as CSV or .npy")
    kinds = re.findall(r"^# name: .*\n# type: ([\w ]+)(.*\n# ndims:)?", text, re.MULTILINE)
    if kinds not in ([], [("matrix", "")], [("scalar", "")]) or "\n# ndims:" in f"\n{text[:1000]}":
        raise ValueError("it is in Octave's text format; save it with save -v7")


def _without_comment(line: str) -> str:
    marks = _HASH_OR_COMMENT.finditer(line) if "#" in line or "%" in line else ()
    return line[: next((mark.start() for mark in marks if not mark["cell"]), None)].rstrip("\x1a")


def _bracketed_cells(lines: list[str]) -> Cells:
    text = "\n".join(lines)
    _few(re.split(r"[];]+", text, maxsplit=_MOST_LINES))
    if re.match(r"\s*\[[^][]*\][\s,;]*\[", text):  # each row printed as a list
        text = f"[{text}]"
    return literal_cells(text)


def _separator(lines: list[str]) -> str:
    inner = [line.strip(" \t,;") for line in lines]
    if any(";" in line for line in inner):
        return ";"
    if any("\t" in line and " " not in line for line in inner):
        return "\t"
    with_commas = [line for line in inner if "," in line]
    if with_commas and not all(_DECIMAL_COMMAS.fullmatch(line) for line in with_commas):
        return ","
    return "," if any(re.search(r"\s[+-]\s", line) for line in with_commas) else " "


def _cells(line: str, separator: str) -> list[str]:
    line = line.rstrip(" \t,;")
    if separator == " ":
        return line.replace('"', "").split()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _table_cells(titles: list[tuple[int, str]], lines: list[tuple[int, str]]) -> Cells:
    if len(lines) == 1 and _PAIRS_OF_BITS.fullmatch(line := lines[0][1].strip()):
        raise ValueError(
            f"{brief(line)} could be a matrix, or one row with decimal commas; "
            "put a matrix in brackets, or use decimal points"
        )
    separator = _separator([line for _, line in lines])
    if separator == " ":
        lines = tight_rows(lines)
    table = [(number, cells) for number, line in lines if (cells := _cells(line, separator))]
    if not table:
        return []
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in table)
    names: list[str] = []
    for number, title in titles:
        names = _cells(title, separator)
        if separator != " " and len(names) == len(table[0][1]):
            names = names[margin:]
            if any(cell[:1].isdigit() and leading_numbers([cell]) for cell in names):
                _numbers(number, names, has_points=False)  # a row with several damaged cells
    return without_labels(names, [(number, cells[margin:]) for number, cells in table])


def number_rows(data: bytes) -> list[tuple[int, list[complex]]]:
    """Each row's line number and numbers. Rows may differ in length."""
    text = decode_text(data).translate(SPELLINGS)
    as_written = _few(text.splitlines())
    _check_format("\n".join(as_written))
    bare = [_without_comment(line) for line in as_written]
    lines = [(number, line) for number, line in enumerate(bare, start=1) if line.strip(' \t,;"')]
    for start, (number, line) in enumerate(lines):
        if OPENING.match(line.lstrip()):
            table = _bracketed_cells([""] * (number - 1) + bare[number - 1 :])
            break
        if not is_title(line):
            table = _table_cells(lines[:start], lines[start:])
            break
    else:
        table = []
    if not table:
        raise ValueError("it holds no numbers; write one row of them on each line")
    comments = [(n, line.strip()) for n, line in enumerate(as_written, start=1) if "#" in line]
    is_column = all(len(cells) == 1 for _, cells in table)
    if is_column and all(re.fullmatch("##+", comment) for _, comment in comments):
        table = [(number, [cell]) for number, cell in comments] + table  # no banners, but cells
    has_points = any("." in line for number, line in lines if number >= table[0][0])
    return [(number, _numbers(number, cells, has_points)) for number, cells in table]


def _numbers(line: int, cells: list[str], has_points: bool) -> list[complex]:
    if has_points and (cell := next((cell for cell in cells if "," in cell), None)):
        raise ValueError(
            f"{brief(cell)} on line {line} has a comma, but the file has decimal points too; "
            "use one decimal mark, and no thousands separator"
        )
    values = leading_numbers(cells)
    if len(values) < len(cells):
        cell = cells[len(values)]
        what = brief(cell) if cell else "an empty cell"
        raise ValueError(f"{what} on line {line} is not a number; {number_remedy(cell)}")
    return values
