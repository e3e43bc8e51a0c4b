"""Kronecker code-domain NOMA for GNU Radio."""

from importlib import import_module
from typing import Any

from ._base.errors import InstallError
from .analysis import sum_rate, user_rates
from .coding import Code, CodedScheme
from .design import search_square
from .detection import Detector
from .link import Link, Packet
from .patterns import Pattern, Scheme
from .version import __version__

_SUBPACKAGES = (
    "analysis",
    "blocks",
    "channels",
    "coding",
    "design",
    "detection",
    "link",
    "patterns",
    "simulation",
)

# Loaded on first use, so that everything else works where GNU Radio is absent.
_BLOCKS = (
    "base_station_cc",
    "channel_cc",
    "combiner_cc",
    "decoder_cb",
    "detector_cb",
    "detector_cf",
    "device_cc",
    "downlink_channel_cc",
    "encoder_bc",
    "error_rate_b",
    "link_receiver_c",
    "link_transmitter_c",
    "link_view",
    "modulator_bc",
    "multiuser_channel_cc",
    "packet_sink",
    "packet_source",
    "spreader_cc",
    "uplink_channel_cc",
)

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
    if name in _SUBPACKAGES:
        return import_module(f".{name}", __name__)
    if name not in _BLOCKS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        import_module("gnuradio.gr")
    except ImportError as error:
        raise InstallError(
            f"knoma.{name} is a GNU Radio block, and this Python cannot import GNU Radio ({error})",
            "install GNU Radio 3.10 and use the Python and NumPy that it was built for. "
            "`knoma doctor` finds what is amiss",
        ) from error
    return getattr(import_module(".blocks", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES, *_BLOCKS]
