"""Short names for the patterns and weights of cases, in tables, legends and progress."""

import json
import re
import zlib
from collections import Counter
from collections.abc import Iterable

from ..patterns.text import short_text
from .case import Case
from .link_case import LinkCase

_LONGEST_LITERAL = 40  # characters: a line of a legend
_LITERAL = re.compile(r"\[[^][]*\]")


def pattern_names(cases: Iterable[Case]) -> dict[str, str]:
    """A name for each pattern's text: by its files if any case knows them, and never shared."""
    names: dict[str, str] = {}
    for case in sorted(cases, key=lambda case: case.pattern_name is None):
        if case.pattern not in names:
            name = case.pattern_name or short_text(case.pattern)
            names[case.pattern] = _LITERAL.sub(_short_matrix, name)
    uses = Counter(names.values())
    return {
        text: name if uses[name] == 1 else f"{name} ({_checksum(text)})"
        for text, name in names.items()
    }


def link_name(case: LinkCase, patterns: dict[str, str]) -> str:
    """A built-in name, or one with the keys that differ from it. `patterns` are `pattern_names`."""
    if not case.link.startswith("{"):
        return case.link
    keys = json.loads(case.link)
    base, short = (
        keys.pop("base", case.profile.direction),
        {"pattern": patterns[case.pattern], "weights": weights_name(case)},
    )
    changes = ", ".join(f"{key}={short.get(key, value)}" for key, value in keys.items())
    return f"{base} ({changes})"


def weights_name(case: Case) -> str:
    text = case.weights
    return text if len(text) <= _LONGEST_LITERAL else f"list-{_checksum(text)}"


def _short_matrix(match: re.Match[str]) -> str:
    if len(match[0]) <= _LONGEST_LITERAL:
        return match[0]
    rows = match[0].split(";")
    return f"matrix{len(rows)}x{len(rows[0].split())}-{_checksum(match[0])}"


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"
