"""Fractions as people type them, told from the dates that spreadsheets make of them."""

import re
import unicodedata

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_PART = rf"(?:{_NUMBER}j?|j|\([^()/]*j\))(?:/{_NUMBER})?"
_SUM = re.compile(rf"([+-]?{_PART})([+-]{_PART})?")
_ONE_CHARACTER = re.compile(r"([+-]?)([¼-¾⅐-⅞])")
_MONTH = r"(?:jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])\.?"
DATE = re.compile(
    rf"\d\d?[-./ ]+{_MONTH}(?:[-./ ]+\d+)?|{_MONTH}[-./ ]+\d\d?|\d+([-./])\d\d?\1\d+(?:[ t].*)?"
    r"|0\d/\d+|\d\d?/0\d|(?:1[012]|\d)/(?:19[7-9]\d|20[123]\d)",
    re.IGNORECASE,
)
_LONGEST = 200


def _quotient(part: str) -> complex:
    top, _, bottom = part.lstrip("+-").partition("/")
    value = complex(top) / float(bottom or 1)
    return 0 - value if part.startswith("-") else value


def fraction_value(word: str) -> complex | None:
    """The value of 1/2, -j/2, 1/2+3j/4, (1+j)/2 or ½ in lower case. None for anything else."""
    if match := _ONE_CHARACTER.fullmatch(word):
        return complex(float(match[1] + "1") * unicodedata.numeric(match[2]))
    match = _SUM.fullmatch(word) if "/" in word and len(word) <= _LONGEST else None
    if not match or DATE.fullmatch(word):
        return None
    if match[2] and ("j" in match[1]) == ("j" in match[2]):  # 1-1/2 may be one and a half
        return None
    try:
        return sum(map(_quotient, filter(None, match.groups())), 0j)
    except (ValueError, ArithmeticError):
        return None


def number_remedy(word: str) -> str:
    """How to mend an entry that is not a number."""
    word = word[:_LONGEST]
    if DATE.fullmatch(word):
        return "it looks like a date, which a spreadsheet makes of 1/2; write 0.5 there"
    if re.search(r"/[\d.]*[ij]$", word, re.IGNORECASE):
        return "the j could be above or below the line; write it as in 1j/2 or 0.5j"
    return "write it as 0, -0.5, 1/2 or 1+2j"
