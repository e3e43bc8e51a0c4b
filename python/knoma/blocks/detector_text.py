"""Spells a block's detector as a sweep does, so that their results can share a plot."""

import inspect
import re
from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np

from ..detection import Detector
from ..detection.methods import COMMON_OPTIONS, is_own


def detector_text(detector: Detector, options: Mapping[str, Any]) -> str:
    """As in "recursive:cancel=1,2,inner=mpa", for a detector built with these `options`.

    It leaves out defaults, `threads`, and whatever is not a number, a word or a list of those.
    """
    known = inspect.signature(Detector).parameters
    words = []
    for name, value in sorted(options.items()):
        text = _text(value)
        if name in COMMON_OPTIONS or not is_own(detector.method):
            text = text.lower()
            if name == "threads" or text == _text(known[name].default):
                continue
        if text:
            words.append(f"{name}={text}")
    # A class inside a function or another class has no name that could be imported.
    method = re.sub(r"(\.\w+\.<locals>)+", "", detector.method)
    return f"{method}:{','.join(words)}" if words else method


def _text(value: object) -> str:
    """Empty for a value that text cannot hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range | set):
        items = [_word(item.item() if isinstance(item, np.generic) else item) for item in value]
        return ",".join(items) if all(items) else ""
    return _word(value)


def _word(value: object) -> str:
    if isinstance(value, Number):
        return str(value).strip("()").lower()
    return value if isinstance(value, str) and re.fullmatch(r"[^\s,:=]+", value) else ""
