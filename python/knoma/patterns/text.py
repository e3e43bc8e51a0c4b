"""Pattern text, as in `F2x3*P3^2`. It is parsed, never evaluated."""

import os
import re
import zlib
from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from .._base.checks import brief
from .._readers.array_files import read_array
from .._readers.matrix_literal import LITERAL, literal_rows
from .._readers.scheme_files import aff3ct_array, matrix_or_codebook
from .codebooks import Codebook, codebook_of
from .factors import Factor, named_factor

MOST_FACTORS = 64
_LONGEST_TEXT = 200_000
_DEEPEST_NESTING = 16

_NAME = re.compile(r"f\s*[0-9]+\s*[x×]\s*[0-9]+|[a-z_]+\s*[0-9]*", re.IGNORECASE)
_POWER = re.compile(r"(?:\^|\*\*)")
_EXPONENT = re.compile(r"[0-9]{1,9}(?![0-9.])")
_RAISED_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_RAISED = re.compile(f"[{_RAISED_DIGITS}]{{1,9}}")
_TIMES = re.compile(r"[*⊗×xX]")
_FLAT_ROWS = re.compile(r"\[[^][]*\]")
_CODEWORDS = re.compile(r"\{((?:[\s,]*\[[^][]*\])+)[\s,]*\}")
_FILE = re.compile(r"""@\s*(?:"([^"]+)"|'([^']+)'|([^*⊗×^()]+))""")
# Inside kron(), a comma ends a file's name too.
_ARGUMENT_FILE = re.compile(_FILE.pattern.replace("^()]", "^(),]"))
_KRON = re.compile(r"(?:\w+\s*=\s*)?(?:\w+\.){0,3}kron\s*\(", re.IGNORECASE | re.ASCII)
_COMMA = re.compile(",")
_END_OF_CALL = re.compile(r"\)(?:\s*;)?")
_OPEN = re.compile(r"\(")
_CLOSE = re.compile(r"\)")


def read_factor(path: Path) -> Factor:
    """The matrix or the codebook in a file."""
    if path.suffix.lower() == ".cb":
        array = read_array(path, aff3ct_array)
    else:
        array = np.atleast_2d(read_array(path, matrix_or_codebook))
    is_codebook = array.ndim == 3 or path.suffix.lower() == ".cb"
    factor = codebook_of(array) if is_codebook else Factor(array)
    factor.file_name = path.name
    return factor


def _entries(literal: str) -> list[list[complex]]:
    entries = literal_rows(literal, is_pattern=True)
    if not entries:
        raise ValueError("a matrix in the pattern is empty; write it as in [1 0 1; 1 1 0]")
    for number, row in enumerate(entries):
        if len(row) != len(entries[0]):
            raise ValueError(
                f"a matrix in the pattern is ragged: row 0 has {len(entries[0])} entries and "
                f"row {number} has {len(row)}; give every row the same length"
            )
    return entries


def _codebook(texts: Sequence[str]) -> Codebook:
    matrices = [np.array(_entries(text)) for text in texts]
    if len({matrix.shape for matrix in matrices}) > 1:
        raise ValueError("the matrices of a codebook differ in shape; make each (REs, users)")
    return Codebook(np.stack(matrices, axis=2))


class _Parser:
    """product = power (times power)*;  power = operand ["^" count | raised count];

    operand = name | matrix | "{" matrix* "}" | "@" file | "(" product ")"
        | "kron(" product ("," product)+ ")"
    """

    def __init__(self, text: str, folder: Path) -> None:
        self._text = text
        self._folder = folder
        self._position = 0
        self._open_calls = 0

    def parse(self) -> list[Factor]:
        factors = self._product(depth=0)
        if self._text[self._position :].strip():
            raise self._expected("* between factors")
        return factors

    def _take(self, token: re.Pattern[str]) -> re.Match[str] | None:
        while self._text[self._position : self._position + 1].isspace():
            self._position += 1
        match = token.match(self._text, self._position)
        if match:
            self._position = match.end()
        return match

    def _expected(self, what: str) -> ValueError:
        rest = self._text[self._position :]
        return ValueError(
            f"cannot read the pattern {brief(self._text)}: expected {what} at "
            f"{brief(rest) if rest else 'the end'}; write it as in F2x3*P3^2"
        )

    def _product(self, depth: int) -> list[Factor]:
        factors: list[Factor] = []
        while True:
            part, count = self._operand(depth), self._exponent()
            self._check_count(len(factors) + len(part) * count)
            factors += part * count
            if not self._take(_TIMES):
                return factors

    def _check_count(self, factors: int) -> None:
        if factors > MOST_FACTORS:
            raise ValueError(
                f"the pattern {brief(self._text)} is too large: use at most {MOST_FACTORS} factors"
            )

    def _exponent(self) -> int:
        if match := self._take(_RAISED):
            count = int("".join(str(_RAISED_DIGITS.index(digit)) for digit in match[0]))
        elif self._take(_POWER):
            match = self._take(_EXPONENT)
            count = int(match[0]) if match else 0
        else:
            return 1
        if not count:
            raise self._expected("a whole power of 1 or more")
        return count

    def _operand(self, depth: int) -> list[Factor]:
        if match := self._take(LITERAL):
            return [Factor(_entries(match[0]))]
        if self._take(_KRON):
            return self._arguments(depth)
        if match := self._take(_NAME):
            return [named_factor("".join(match[0].split()).replace("×", "x"))]
        if match := self._take(_CODEWORDS):
            return [_codebook(_FLAT_ROWS.findall(match[1]))]
        if match := self._take(_ARGUMENT_FILE if self._open_calls else _FILE):
            return [read_factor(self._folder / (match[1] or match[2] or self._bare_name(match)))]
        if not self._take(_OPEN):
            raise self._expected("a factor's name, @FILE, or a matrix in matching brackets")
        factors = self._nested(depth)
        if not self._take(_CLOSE):
            raise self._expected(")")
        return factors

    def _nested(self, depth: int) -> list[Factor]:
        if depth == _DEEPEST_NESTING:
            raise self._expected(f"at most {_DEEPEST_NESTING} nested parentheses")
        return self._product(depth + 1)

    def _arguments(self, depth: int) -> list[Factor]:
        self._open_calls += 1
        factors = self._nested(depth)
        if not self._take(_COMMA):
            raise self._expected("a comma and a second factor for kron")
        factors += self._nested(depth)
        while self._take(_COMMA):
            factors += self._nested(depth)
            self._check_count(len(factors))
        if not self._take(_END_OF_CALL):
            raise self._expected("a comma or )")
        self._open_calls -= 1
        return factors

    def _bare_name(self, match: re.Match[str]) -> str:
        """Raised digits at the end of a name are a power, unless a file is named so."""
        name = match[3].strip()
        if not os.path.exists(os.path.expanduser(self._folder / name)):
            name = name.rstrip(_RAISED_DIGITS) or name
            self._position = match.start(3) + match[3].index(name) + len(name)
        return name.strip()


def parse_factors(text: str, folder: Path = Path()) -> list[Factor]:
    """The factors that the text names, left to right, with powers written out.

    An "@FILE" is relative to `folder`.
    """
    if len(text) > _LONGEST_TEXT:
        raise ValueError(
            f"the pattern text has {len(text):,} characters, over the limit of "
            f"{_LONGEST_TEXT:,}; pass large factors as arrays"
        )
    return _Parser(text.lstrip("\ufeff"), folder).parse()


def short_text(text: str) -> str:
    """Pattern text for a table or a legend: a codebook's values give way to their checksum."""
    return _CODEWORDS.sub(lambda match: f"codebook-{zlib.crc32(match[0].encode()):08x}", text)


def format_factors(factors: Sequence[Factor]) -> str:
    """The text that `parse_factors` reads back as these factors."""
    return _product_text(factor.text for factor in factors)


def legend_text(factors: Sequence[Factor]) -> str:
    """Short pattern text in which a factor from a file has that file's name, as in @a.csv*P3."""
    return _product_text(f"@{f.file_name}" if f.file_name else short_text(f.text) for f in factors)


def _product_text(texts: Iterable[str]) -> str:
    runs = ((text, len(list(run))) for text, run in groupby(texts))
    return "*".join(text if count == 1 else f"{text}^{count}" for text, count in runs)
