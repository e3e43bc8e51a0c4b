"""Where the virtual radio's driver is, and the arguments that open it."""

import os
from collections.abc import Mapping
from pathlib import Path

from ._base.errors import InstallError

DRIVER = "knoma_virtual"
_VARIABLE = "SOAPY_SDR_PLUGIN_PATH"


def plugin_path() -> Path:
    """The directory that holds the SoapySDR driver. ImportError if it was not built."""
    directory = Path(__file__).resolve().parent / "soapy"
    if not (directory / f"lib{DRIVER}.so").is_file():
        raise InstallError(
            "gr-knoma was built without the virtual radio",
            "on Linux, install SoapySDR's headers and its bridge to UHD (libsoapysdr-dev, "
            "uhd-soapysdr), then install gr-knoma again",
        )
    return directory


def environment(base: Mapping[str, str] | None = None) -> dict[str, str]:
    """A copy of `base` (by default this process's environment) in which the driver is found."""
    variables = dict(os.environ if base is None else base)
    paths = [*variables.get(_VARIABLE, "").split(os.pathsep), str(plugin_path())]
    variables[_VARIABLE] = os.pathsep.join(dict.fromkeys(filter(None, paths)))
    return variables


def enable() -> None:
    """Let this process and its children find the driver. Call it before opening any radio."""
    os.environ[_VARIABLE] = environment()[_VARIABLE]


def soapy_args(air: str | os.PathLike[str], **options: str | float) -> str:
    """Device arguments for gr-soapy: a radio on the medium in the file `air`.

    The driver checks `options` when it opens; the manual's page on the virtual radio lists them.
    """
    values = {"driver": DRIVER, "air": os.fspath(air), **options}
    for key, value in values.items():
        text = str(value)
        if not text or text != text.strip() or "," in text or "=" in text:
            raise ValueError(
                f"{key}={text!r} cannot be a device argument: give a value with no comma, "
                "no equals sign and no space at either end"
            )
    return ",".join(f"{key}={value}" for key, value in values.items())


def uhd_args(air: str | os.PathLike[str], **options: str | float) -> str:
    """The same as `soapy_args`, for gr-uhd."""
    return f"type=soapy,{soapy_args(air, **options)}"


if __name__ == "__main__":
    try:
        print(plugin_path())
    except ImportError as error:
        raise SystemExit(str(error)) from None
