"""GNU Radio blocks: thin adapters between streams and the array interface.

Each is loaded on first use, so that everything else works where GNU Radio is absent.
"""

from importlib import import_module
from typing import Any

from .._base.errors import InstallError

# No file may have a block's name: once loaded, it would take the block's place here.
_FILES = {
    "base_station_cc": "base_station",
    "ber_meter_b": "meter",
    "channel_cc": "channel",
    "channel_view": "view",
    "combiner_cc": "detector",
    "decoder_cb": "coded",
    "detector_cb": "detector",
    "detector_cf": "detector",
    "device_cc": "device",
    "downlink_channel_cc": "fading",
    "encoder_bc": "coded",
    "error_rate_b": "error_rate",
    "label_source_b": "labels",
    "link_receiver_c": "link_receiver",
    "link_transmitter_c": "link_transmitter",
    "link_view": "view",
    "modulator_bc": "spreader",
    "multiuser_channel_cc": "multiuser",
    "packet_sink": "packets",
    "packet_source": "packets",
    "re_deframer_cc": "deframer",
    "re_framer_cc": "framer",
    "spreader_cc": "spreader",
    "uplink_channel_cc": "fading",
}
__all__ = list(_FILES)


def __getattr__(name: str) -> Any:
    if name not in _FILES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        import_module("gnuradio.gr")
    except ImportError as error:
        raise InstallError(
            f"knoma.{name} is a GNU Radio block, and this Python cannot import GNU Radio ({error})",
            "install GNU Radio 3.10 and use the Python and NumPy that it was built for. "
            "`knoma doctor` finds what is amiss",
        ) from error
    return getattr(import_module(f".{_FILES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
