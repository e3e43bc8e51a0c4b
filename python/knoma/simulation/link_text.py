"""A link's channel as text, such as "tdl-c:doppler=25,hold_power=true+tone:level_db=20"."""

import re
from dataclasses import fields
from decimal import Decimal
from typing import Any

from .._base.checks import brief
from ..channels import Chirps, Pulses, Tone
from ..channels.tdl import PROFILES
from .link_channel import LinkChannel

MODELS = {"awgn": "", **{f"tdl-{letter.lower()}": letter for letter in PROFILES}}
INTERFERERS = {"tone": Tone, "chirps": Chirps, "pulses": Pulses}
_OPTIONS = [each.name for each in fields(LinkChannel) if each.name not in ("tdl", "interferers")]
_USUAL_DELAY_SPREAD = 300e-9  # TR 38.901's "long delay spread"
_USUAL_CFO = 0.005

# The units that a value may carry, in lower case, each with its power of ten.
_SECONDS = {"s": 0, "ms": -3, "us": -6, "µs": -6, "μs": -6, "ns": -9}
_HERTZ = {"hz": 0, "k": 3, "khz": 3, "mhz": 6}
_UNITS = {
    **dict.fromkeys(("delay_spread", "period"), _SECONDS),
    **dict.fromkeys(("doppler", "linewidth", "frequency", "bandwidth"), _HERTZ),
    **{"cfo": {"%": -2}, "duty": {"%": -2}, "drift": {"hz/s": 0}, "level_db": {"db": 0}},
}


def read_channel(text: str, cp_samples: int) -> LinkChannel:
    """Unless the text says otherwise, senders are as well aligned as a base station keeps them."""
    first, *others = _parts(text)
    name, words = _split(first)
    if name in INTERFERERS:
        name, words, others = "awgn", [], [first, *others]
    if name not in MODELS:
        raise ValueError(f"unknown channel {brief(name)} for a link; use {', '.join(MODELS)}")
    options = {"delay": cp_samples / 4, "cfo": _USUAL_CFO, **_options(name, words, _OPTIONS)}
    if MODELS[name]:
        options.setdefault("delay_spread", _USUAL_DELAY_SPREAD)
    elif faded := [key for key in ("delay_spread", "doppler") if options.get(key)]:
        raise ValueError(f"{faded[0]} needs multipath, and awgn has none; use the channel tdl-c")
    return LinkChannel(MODELS[name], **options, interferers=tuple(map(_interferer, others)))


def channel_text(channel: LinkChannel) -> str:
    """The standard spelling. It names every value whose default is not 0, but no lone antenna."""
    model = f"tdl-{channel.tdl.lower()}" if channel.tdl else "awgn"
    always = ("delay", "cfo", *(("delay_spread", "doppler") if channel.tdl else ()))
    options = {key: value for key in _OPTIONS if (value := getattr(channel, key)) or key in always}
    if channel.antennas == 1:  # so that one antenna is one case, whatever the correlation
        del options["antennas"]
        options.pop("correlation", None)
    parts = [(model, options)]
    parts += [(type(each).__name__.lower(), vars(each)) for each in channel.interferers]
    return "+".join(f"{name}:{','.join(_words(values))}" for name, values in parts)


def with_options(text: str, words: list[str], interferers: str = "") -> str:
    """The channel with further OPTION=VALUE words, and further interferers."""
    first, *others = _parts(text)
    name, given = _split(first)
    if name in INTERFERERS:
        name, given, others = "awgn", [], [first, *others]
    for part in _parts(interferers) if interferers else ():
        _interferer(part)  # or a bare number would be read as the end of the option before it
    return "+".join(filter(None, [f"{name}:{','.join(given + words)}", *others, interferers]))


def channel_words(text: str) -> dict[str, str]:
    """A standard spelling in pieces, each under a key, so that a legend can say what differs."""
    pieces = {}
    for index, part in enumerate(_parts(text)):
        name, words = _split(part)
        # An interferer's kind is in its options' keys, so that two kinds share none of them.
        owner = f"{name} {index} " if index else ""
        pieces[f"part {index}"] = name
        for word in words:
            pieces[owner + word.partition("=")[0]] = word
    count = int(pieces.get("antennas", "=1").partition("=")[2])
    return {**pieces, "antennas": f"{count} antenna{'s' * (count > 1)}"}


def _parts(text: str) -> list[str]:
    return re.split(r"\+(?=[a-z])", re.sub(r"\s", "", text.lower()))


def _split(part: str) -> tuple[str, list[str]]:
    name, _, rest = part.partition(":")
    return name, re.findall(r"[^,:]+", rest)


def _interferer(part: str) -> Any:
    name, words = _split(part)
    if name not in INTERFERERS:
        raise ValueError(f"unknown interferer {brief(name)}; use {', '.join(INTERFERERS)}")
    if words and "=" not in words[0]:
        words[0] = f"level_db={words[0]}"
    kind = INTERFERERS[name]
    return kind(**_options(name, words, [each.name for each in fields(kind)]))


def _options(name: str, words: list[str], known: list[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for word in words:
        key, _, value = word.partition("=")
        key = key.replace("-", "_")
        if key in options:
            raise ValueError(f"{key} is given twice for {name}; give it once")
        if key not in known or not value:
            raise ValueError(
                f"cannot read {brief(word)}; write {name}:OPTION=VALUE,... with options from "
                f"{', '.join(known)}"
            )
        options[key] = _value(key, value)
    return options


def _value(key: str, text: str) -> float | bool:
    if key == "hold_power":
        if text not in ("true", "false"):
            raise ValueError(f"hold_power must be true or false, not {brief(text)}")
        return text == "true"
    units = _UNITS.get(key, {})
    unit = max((unit for unit in units if text.endswith(unit)), key=len, default="")
    try:  # In decimal, so that 300ns and 3e-7 are the same number.
        number = Decimal(text.removesuffix(unit).replace("−", "-"))
        return float(number.scaleb(units.get(unit, 0))) + 0.0
    except (ArithmeticError, ValueError):
        choice = f", alone or followed by one of {', '.join(units)}" if units else ""
        raise ValueError(f"cannot read {key}={brief(text)}; give a number{choice}") from None


def _words(values: dict[str, Any]) -> list[str]:
    def spelt(key: str, value: float | bool) -> str:
        if isinstance(value, bool):
            return str(value).lower()
        unit = {"delay_spread": "ns", "period": "ms"}.get(key, "")
        number = Decimal(repr(value)).scaleb(-_SECONDS.get(unit, 0)).normalize()
        return f"{number:f}{unit}"

    return [f"{key}={spelt(key, value)}" for key, value in values.items() if value is not None]
