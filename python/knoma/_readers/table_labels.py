"""Tells the titles, column names and row numbers of a table from its data."""

import re

from .fractions import DATE
from .matrix_literal import Cells, leading_numbers

_TITLE = re.compile(r"[\s\"',;]*(?:[^\W\d]|#[,;])")
# What stands where a number is missing or mistyped.
_NO_VALUE = re.compile(r"n[/.]?a\.?|none|null|nil|missing|error|true|false|tbd|[lo][\d.]*", re.I)
# As in "Codebook 1" or "R 1/2".
_WORD_AND_NUMBER = re.compile(r'[\s"]*(?:[^\s,;"]{4,} \d+|[^\s,;"]+ \d+/\d+)[\s,;"]*')
_INDEX_NAME = re.compile(r"|#|re|resource|subcarrier|row|index|id|no\.?|user|unnamed: 0", re.I)

DECIMAL_COMMA_HINT = "; if it is one column with decimal commas, use decimal points"


def _is_number(word: str) -> bool:
    return bool(leading_numbers([word]))


def _stands_for_number(word: str) -> bool:
    return bool(_is_number(word) or _NO_VALUE.fullmatch(word) or DATE.fullmatch(word))


def is_title(line: str) -> bool:
    """A title starts with a word. A row with a damaged number is no title."""
    if not _TITLE.match(line):
        return False
    first, *rest = words = re.findall(r'[^\s,;"]+', line[:1000]) or [""]
    if not rest and DATE.fullmatch(first):
        return True
    if _is_number(first) or all(map(_stands_for_number, words)):
        return False
    if _WORD_AND_NUMBER.fullmatch(line[:1000]):
        return True
    return not rest or not all(map(_is_number, rest))


def _counts(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2… or 1, 2, 3…"""
    start = int(cells[:1] == ["1"])
    return all(cell == str(number) for number, cell in enumerate(cells, start))


def _is_series(names: list[str]) -> bool:
    """Whether the names differ only in a number, or in a last letter that stands alone."""
    return len({re.sub(r"\d+|(?<![^\W_])[^\W\d]$", "0", name.lower()) for name in names}) == 1


def _stands_out(numbers: list[str], others: list[list[str]]) -> bool:
    """Whether cells count, and the others are not whole numbers as large, as in 1 2 3; 4 5 6."""
    if len(numbers) < 3 or not _counts(numbers):
        return False
    cells = {cell.lstrip("-") for row in others for cell in row}
    if numbers[0] == "0" or not all(cell.isdecimal() for cell in cells):
        return bool(cells)
    return bool(cells) and max(map(float, cells)) < len(numbers)


def _names_index(names: list[str]) -> bool:
    """Whether the first of several names is that of row labels. In `re,im` it is not."""
    first, *rest = names
    if not rest or not all(rest) or rest[0].lower().startswith("im") or _is_series(names):
        return False
    return bool(_INDEX_NAME.fullmatch(first))


def _may_name_index(names: list[str], column: list[str], width: int) -> bool:
    if len(names) == width - 1:  # R's write.table gives the row numbers no name
        return width > 2 and _is_series(names) and _counts(column)
    if len(names) != width or _is_series(names):
        return False
    is_unlike = _names_index(names) or (width > 2 and _is_series(names[1:]))
    return is_unlike or (len(column) > 1 and _counts(column))


def _has_numbered_sides(table: Cells) -> bool:
    """Whether rows and columns are numbered around a corner, as pandas does by default."""
    line, (_, *numbers) = table[0]
    column = [cells[0] for _, cells in table[1:]]
    if not (column and _names_index(table[0][1]) and _counts(numbers) and _counts(column)):
        return False
    if max(numbers + column, key=int) in ("0", "1"):
        raise ValueError(
            f"line {line} may be column numbers, or data without its first number; remove the "
            "row and column numbers, or fill the cell"
        )
    return True


def without_labels(names: list[str], table: Cells) -> Cells:
    """The data of a table. `names` are the cells of its last title row."""
    if _has_numbered_sides(table):
        return [(line, cells[1:]) for line, cells in table[1:]]
    line, first = table[0]
    width, below = len(first), [cells for _, cells in table[1:]]
    # pandas prints column numbers without a corner.
    is_above = all(len(cells) in (width, width + 1) for cells in below)
    if len(names) != width and is_above and _stands_out(first, below):
        raise ValueError(
            f"line {line} may be column numbers; remove it, or write {first[0]}.0 if it is data"
        )
    if width == 1 or any(len(cells) != width for cells in below):
        return table
    column = [cells[0] for _, cells in table]
    is_labels = _counts(column) or not any(map(_is_number, column))
    if len(names) == width and _names_index(names) and is_labels:
        return [(line, cells[1:]) for line, cells in table]
    if _may_name_index(names, column, width):
        remedy = "remove the column names"
    elif len(names) != width and _stands_out(column, [cells[1:] for _, cells in table]):
        remedy = f"write {column[0]}.0"
    else:
        return table
    raise ValueError(
        f"the first column may be row numbers; remove it, or {remedy} if it is data"
        + (DECIMAL_COMMA_HINT if width == 2 else "")
    )
