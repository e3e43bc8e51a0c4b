"""Kronecker code-domain NOMA for GNU Radio."""

from importlib import import_module
from typing import Any

from . import blocks
from .analysis import sum_rate, user_rates
from .coding import Code, CodedScheme
from .design import search_square
from .detection import Detector
from .link import Link, Packet
from .patterns import Pattern, Scheme
from .version import __version__

_LOADED_ON_USE = ("channels", "simulation")

__all__ = [
    "Code",
    "CodedScheme",
    "Detector",
    "Link",
    "Packet",
    "Pattern",
    "Scheme",
    "__version__",
    "search_square",
    "sum_rate",
    "user_rates",
]


def __getattr__(name: str) -> Any:
    if name in _LOADED_ON_USE:
        return import_module(f".{name}", __name__)
    if name in blocks.__all__:
        return getattr(blocks, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    subpackages = ["analysis", "blocks", "coding", "design", "detection", "link", "patterns"]
    return [*__all__, *subpackages, *_LOADED_ON_USE, *blocks.__all__]
