"""A user's own detector as text, as in "mine.Mine:depth=3,mode=Fast". Nothing is imported."""

import re
from contextlib import suppress
from typing import Any

from .._base.checks import brief
from ..detection.methods import is_own
from ..detection.own import split_name

_WORDS = {"true": True, "True": True, "false": False, "False": False, "None": None}
_LISTS = ("cancel", "users")  # lists even when one value is given, as for the built-in detectors
_SET_BY_THE_SIMULATOR = ("self", "scheme", "method", "threads")
_NAME = re.compile(r"\s*([^\s,:]*)[\s,:]*(.*)", re.DOTALL)


def names_own(text: str) -> bool:
    return is_own(_split(text)[0])


def parse_own(text: str, is_label: bool = False) -> tuple[str, dict[str, Any]]:
    """The class's name and its options. A word without = makes the value before it a list.

    A class that is only a label, and never imported, may have been defined inside a function.
    """
    name, rest = _split(text)
    split_name(name.replace("<locals>.", "") if is_label else name)
    lists: dict[str, list[Any]] = {}
    key = ""
    for word in filter(None, map(str.strip, rest.split(","))):
        if "=" not in word and key:
            lists[key].append(_value(word))
            continue
        key, _, value = map(str.strip, word.partition("="))
        key = key.replace("-", "_")
        if not key.isidentifier() or key in lists or not value or not word.isprintable():
            raise ValueError(
                f"cannot read {brief(word)} in the detector {brief(text)}; write "
                "module.Class:OPTION=VALUE,... with each option once"
            )
        if key in _SET_BY_THE_SIMULATOR:
            raise ValueError(f"the simulator sets {key} itself; give {name}'s option another name")
        lists[key] = [_value(value)]
    return name, {key: v if len(v) > 1 or key in _LISTS else v[0] for key, v in lists.items()}


def spelt_own(name: str, options: dict[str, Any]) -> str:
    """The standard spelling, which `parse_own` reads back."""
    words = ",".join(f"{key}={_text(value)}" for key, value in sorted(options.items()))
    return f"{name}:{words}" if words else name


def _split(text: str) -> tuple[str, str]:
    match = _NAME.match(text)
    assert match
    return match[1], match[2]


def _value(word: str) -> Any:
    if word in _WORDS:
        return _WORDS[word]
    if re.search(r"[0-9]|^-?inf$", word):  # so that "j" and "nan" stay words
        for kind in (int, float, complex):
            with suppress(ValueError):
                return kind(word)
    return word


def _text(value: object) -> str:
    if isinstance(value, list):
        return ",".join(map(_text, value))
    if isinstance(value, complex):
        return str(value).strip("()")
    return str(value).lower() if isinstance(value, bool) else str(value)
