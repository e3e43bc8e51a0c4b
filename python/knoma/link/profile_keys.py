"""Profiles as YAML files, and as the plain values that a recording stores."""

import difflib
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from .._base.checks import brief
from .._base.files import atomic_write
from .._readers.array_files import file_named
from .._readers.number_text import decode_text
from ..patterns.scheme import read_weights
from ..patterns.text import format_factors, parse_factors
from .profile import BUILT_IN, FORMAT_VERSION, UPLINK_KEYS, Profile

LARGEST_FILE = 256 * 1024
_DEEPEST_NESTING = 4
_MOST_VALUES = 10_000
_EXAMPLE = "write one `key: value` a line, as `knoma profile downlink` prints"
_SPELLINGS = str.maketrans("\t\xa0“”„\u2018\u2019\u201a", '  """' + "'''", "\ufeff\u200b\x1a")
# "250.000" is a quarter of a million in much of the world.
_THOUSANDS = re.compile(r"\s*\+?[1-9]\d{0,2}\.\d{3}\s*")


def read_profile(path: str | os.PathLike[str]) -> Profile:
    """The profile in a YAML file. An "@FILE" in it is read now, relative to that file."""
    try:
        with open(path, "rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except FileNotFoundError:
        raise ValueError(
            f"there is no profile {brief(os.fspath(path))}{_suggestion(str(path), BUILT_IN)}; "
            f"name a file or one of {', '.join(BUILT_IN)}"
        ) from None
    except OSError as error:
        raise ValueError(f"cannot read the profile {path}: {error.strerror}") from None
    try:
        if len(data) > LARGEST_FILE:
            raise ValueError(f"it is over {LARGEST_FILE // 1024} KiB; give large factors as @FILE")
        return profile_from(_values(decode_text(data).translate(_SPELLINGS)), Path(path).parent)
    except ValueError as error:
        raise ValueError(f"cannot use the profile {path}: {error}") from None


def write_profile(profile: Profile, path: str | os.PathLike[str]) -> None:
    """Save a profile that needs no other file."""
    with atomic_write(path) as file:
        file.write(profile_text(profile).encode())


def profile_text(profile: Profile) -> str:
    """The profile as YAML."""
    import yaml

    values = self_contained(profile).as_dict()
    if profile.sample_rate.is_integer():
        values["sample_rate"] = int(profile.sample_rate)
    elif _THOUSANDS.fullmatch(str(profile.sample_rate)):
        values["sample_rate"] = f"{profile.sample_rate}0"
    return str(yaml.safe_dump(values, sort_keys=False, width=LARGEST_FILE))


def self_contained(profile: Profile, folder: Path = Path()) -> Profile:
    """The profile with each "@FILE", relative to `folder`, replaced by the file's values."""
    if "@" in profile.pattern:
        profile = replace(profile, pattern=format_factors(parse_factors(profile.pattern, folder)))
    if path := file_named(profile.weights):
        values = (str(value).strip("()") for value in read_weights(folder / path).tolist())
        profile = replace(profile, weights=",".join(values))
    return profile


def profile_from(values: Mapping[str, object], folder: Path | None = None) -> Profile:
    """The profile with these keys. Without a `folder`, it may not name other files."""
    values = dict(values)
    version = values.pop("version", FORMAT_VERSION)
    if _number("version", version) != FORMAT_VERSION:
        raise ValueError(
            f"it has version {brief(version)}, and this knoma reads version {FORMAT_VERSION}; "
            "use a newer knoma"
        )
    default = "uplink" if str(values.get("direction")).lower() == "uplink" else "downlink"
    base = values.pop("base", None)
    if base is not None and str(base).lower() not in BUILT_IN:
        raise ValueError(
            f"the base {brief(base)} is not built in{_suggestion(str(base), BUILT_IN)}; "
            f"use one of {', '.join(BUILT_IN)}"
        )
    profile = BUILT_IN.get(str(base or default).lower(), Profile())

    keys = [field.name for field in fields(Profile)]
    changes: dict[str, Any] = {}
    for key, value in values.items():
        if key not in keys:
            known = ["version", "base", *keys]
            remedy = _suggestion(key, known) or f"; the keys are {', '.join(known)}"
            raise ValueError(f"unknown key {brief(key)}{remedy}")
        if not isinstance(getattr(profile, key), str):
            value = _number(key, value)
        elif key == "direction" and isinstance(value, str):
            value = value.lower()
        changes[key] = value
    profile = replace(profile, **changes)
    for key in UPLINK_KEYS:
        if key in changes and profile.direction == "downlink":
            raise ValueError(f"{key} is for the uplink; remove it, or set `direction: uplink`")
    if folder is not None:
        profile = self_contained(profile, folder)
    elif "@" in profile.pattern + profile.weights:
        raise ValueError("it names another file with @; write the values out")
    _ = profile.scheme  # so that a bad pattern is reported with the file's name
    return profile


def _suggestion(word: str, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(word[:100].lower(), list(choices), n=1)
    return f" (did you mean {close[0]}?)" if close else ""


def _number(key: str, value: object) -> object:
    """YAML's own rules take 1e6 and 1/4 for text, and 010 for 8."""
    if not isinstance(value, str):
        return value
    # "1,000" could be either 1 or 1000, but "0,25" has one reading.
    text = re.sub(r"^0,(?=\d+$)", "0.", value)
    top, slash, bottom = text.partition("/")
    if _THOUSANDS.fullmatch(top) or _THOUSANDS.fullmatch(bottom):
        raise ValueError(
            f"{key} is {brief(value)}, whose point could mark decimals or thousands; write it as "
            "in 250 or 250000"
        )
    try:
        return float(top) / float(bottom) if slash else float(top)
    except (ValueError, ZeroDivisionError):
        raise ValueError(
            f"{key} is {brief(value)}, which is not a number; write it as in 512, 0.25, 1/4 or "
            "1e6, with no unit or comma"
        ) from None


def _values(text: str) -> dict[str, str]:
    """Each key's value as text. No YAML object is ever constructed."""
    import yaml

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
