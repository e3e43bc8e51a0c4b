"""The YAML of a profile file, as keys and their values."""

import os
import re
from collections.abc import Mapping
from typing import Any

from .._base.checks import brief
from .number_text import decode_text, read_fraction

LARGEST_FILE = 256 * 1024
_DEEPEST_NESTING = 4
_MOST_VALUES = 10_000
_EXAMPLE = "write one `key: value` a line, as `knoma profile downlink` prints"
_NUMBERS = "512, 0.25, 1/4 or 1e6, with no unit or comma"
_SPELLINGS = str.maketrans("\t\xa0“”„\u2018\u2019\u201a", '  """' + "'''", "\ufeff\u200b\x1a")
# "250.000" is a quarter of a million in much of the world.
_THOUSANDS = re.compile(r"\s*\+?[1-9]\d{0,2}\.\d{3}\s*")
_RATE = re.compile(
    r"(?P<digits>\+?(?:\d+(?:\.\d*|,\d{1,2})?|\.\d+))(?:e(?P<power>[+-]?\d{1,3}))?"
    r"\s*(?P<prefix>[kmg]?)\s*(?:hz|sps|sa?/s|samples/s)?",
    re.IGNORECASE,
)
_PREFIXES = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9, "g": 9}


def read_keys(path: str | os.PathLike[str]) -> dict[str, str]:
    """Each key's value as text. No YAML object is ever constructed."""
    import yaml

    with open(path, "rb") as file:
        data = file.read(LARGEST_FILE + 1)
    if len(data) > LARGEST_FILE:
        raise ValueError(f"it is over {LARGEST_FILE // 1024} KiB; give large factors as @FILE")
    text = decode_text(data).translate(_SPELLINGS)
    if "\0" in text:
        raise ValueError(f"it is not text; {_EXAMPLE}")
    text = re.sub(r"\r\n?", "\n", text)
    try:
        _check_limits(text)
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise ValueError(_syntax_fault(text, error)) from None
    if not isinstance(root, yaml.MappingNode) or not root.value:
        raise ValueError(f"it holds no keys; {_EXAMPLE}")

    def as_text(node: Any) -> str:
        if isinstance(node, yaml.ScalarNode):
            return str(node.value).strip()
        if node.flow_style:  # a matrix, in which the line breaks count
            return text[node.start_mark.index : node.end_mark.index]
        if isinstance(node, yaml.SequenceNode):
            return f"[{', '.join(map(as_text, node.value))}]"
        raise ValueError(f"line {node.start_mark.line + 1} is indented; {_EXAMPLE}")

    values: dict[str, str] = {}
    for key_node, node in root.value:
        key, line = as_text(key_node), key_node.start_mark.line + 1
        if key in values:
            raise ValueError(f"{brief(key)} is given a second time on line {line}; keep one")
        values[key] = as_text(node)
        if not values[key]:
            raise ValueError(f"{brief(key)} on line {line} has no value; give one or remove it")
    return values


def keys_text(values: Mapping[str, object]) -> str:
    """YAML whose numbers `as_number` reads back."""
    import yaml

    def plain(value: object) -> object:
        if isinstance(value, float) and value.is_integer():
            return int(value)
        is_ambiguous = isinstance(value, float) and _THOUSANDS.fullmatch(str(value))
        return f"{value}0" if is_ambiguous else value

    values = {key: plain(value) for key, value in values.items()}
    return str(yaml.safe_dump(values, sort_keys=False, width=LARGEST_FILE))


def as_number(key: str, value: object, examples: str = _NUMBERS) -> object:
    """YAML's own rules take 1e6 and 1/4 for text, and 010 for 8."""
    if not isinstance(value, str):
        return value
    # "1,000" could be either 1 or 1000, but "0,25" has one reading.
    text = re.sub(r"^0,(?=\d+$)", "0.", value)
    _check_point(key, value, text)
    try:
        return read_fraction(text)
    except ValueError:
        raise ValueError(
            f"{key} is {brief(value)}, which is not a number; write it as in {examples}"
        ) from None


def as_rate(key: str, value: object) -> object:
    """As `as_number`, or with a prefix and a unit, as in 2M, 500k, 1.92 MHz or 2 Msps."""
    match = _RATE.fullmatch(value) if isinstance(value, str) else None
    if not match or not match[0][-1].isalpha():
        return as_number(key, value, "2000000, 2e6, 2M or 1.92 MHz, with no thousands separator")
    if match["prefix"] == "m":
        raise ValueError(
            f"{key} is {brief(value)}, whose m could mean milli or mega; write M for millions"
        )
    digits, power = match["digits"].replace(",", "."), _PREFIXES[match["prefix"]]
    if power < _PREFIXES["M"] and not match["power"]:
        _check_point(key, value, digits)  # 2.048 MHz has one sensible reading, but not 2.048 kHz
    return float(f"{digits}e{power + int(match['power'] or 0)}")


def _check_point(key: str, value: object, digits: str) -> None:
    if any(map(_THOUSANDS.fullmatch, digits.split("/"))):
        raise ValueError(
            f"{key} is {brief(value)}, whose point could mark decimals or thousands; write it as "
            "in 250 or 250000"
        )


def _syntax_fault(text: str, error: Exception) -> str:
    """YAML notices some faults only on a later line than the one to mend."""
    lines = enumerate((line.strip() for line in text.split("\n")), start=1)
    for number, line in lines:
        if line and not line.startswith(("#", "%", "---")):
            if not re.search(r"^\{|:( |$)", line):
                return f"line {number} is not `key: value`; if it is a title, start it with #"
            break
    mark = getattr(error, "problem_mark", None)
    if "block" not in str(getattr(error, "context", None)):  # a block starts with the first key
        mark = getattr(error, "context_mark", None) or mark
    where = f"line {mark.line + 1}" if mark else "it"
    problem = getattr(error, "problem", None) or "a control character"
    return (
        f"{where} is not valid YAML ({problem}); write `key: value`, not indented, and put "
        "a value that starts with @, [ or { in single quotes"
    )


def _check_limits(text: str) -> None:
    import yaml

    depth = 0
    for count, event in enumerate(yaml.parse(text, yaml.BaseLoader)):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if isinstance(event, yaml.AliasEvent):
            raise ValueError(f"line {event.start_mark.line + 1} has a YAML alias; write it out")
        if depth > _DEEPEST_NESTING:
            raise ValueError(f"it is nested more than {_DEEPEST_NESTING} deep; {_EXAMPLE}")
        if count > _MOST_VALUES:
            raise ValueError(f"it has over {_MOST_VALUES:,} values; give long lists as @FILE")
