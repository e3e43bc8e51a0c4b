"""A case: the scheme, detector and channel of one curve, as text that can be stored and sent."""

import cmath
import copy
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

from .._base.arrays import finite_array
from .._base.checks import brief, whole_number
from .._readers.array_files import file_named
from .._readers.number_text import read_fraction
from .._readers.scheme_files import read_weights, weights_named
from ..channels.antennas import checked_antennas
from ..channels.fading import GAIN_KEYWORDS, FadingChannel
from ..detection import METHODS, Detector
from ..detection.options import OR_OWN
from ..patterns import Pattern, Scheme
from ..patterns.text import legend_text
from ..patterns.weights import keeps_auto1
from .own_text import names_own, parse_own, spelt_own

CHANNELS = ("awgn", *GAIN_KEYWORDS)
RADIO = "radio"  # the channel of points that were measured, not simulated
_FOR_LINKS = ("tdl", "tone", "chirps", "pulses")
_LISTS = ("cancel", "users", "gains")  # lists even when one value is given
ONE_ANTENNA = {"antennas": 1, "correlation": 0.0}
_SET_BY_THE_SIMULATOR = ("scheme", "method", "kind", "seed", "threads", "options")

Options = dict[str, Any]


@dataclass(frozen=True)
class Case:
    """What one curve measures. Each text is kept in its standard spelling.

    `detector` is a method with `Detector`'s options, as in "recursive:inner=mpa,cancel=1,2", or
    your own class with its options, as in "mine.Mine:depth=3". Only simulating imports it.
    `channel` is "awgn", or a kind with `FadingChannel`'s options, as in "uplink:rician,k_factor=4".
    Points measured over radios have the channel "radio", which cannot be simulated.
    `weights` is "auto", "coded", "none" or values, as in "1,2j".
    An "@FILE" in `pattern` or `weights` is read at once, and its values are kept.
    `code` is "none", or "ldpc" with options, as in "ldpc:payload_bytes=20,rate=1/4,rounds=5".
    `antennas` and `correlation` are those of `FadingChannel`, and may also be written as options of
    the channel. Each antenna has noise of its own, at the point's SNR. The correlation is kept
    only where several antennas fade.
    """

    # Names are no fields, and not in vars(): they do not say what is measured.
    __slots__ = ("__dict__", "__weakref__", "_file_names", "_pattern_name")

    pattern: str
    detector: str = "recursive"
    channel: str = "awgn"
    constellation: str = "qpsk"
    weights: str = "auto"
    code: str = "none"
    antennas: int = 1
    correlation: float = 0.0

    def __post_init__(self) -> None:
        for name, text in vars(self).items():
            if not isinstance(text, str) and name not in ("pattern", *ONE_ANTENNA):
                raise ValueError(f"a case's {name} must be text, not {brief(text)}")
        weights = self._weights()
        pattern = Pattern(self.pattern)
        constellation = re.sub(r"[\s-]", "", self.constellation.lower())
        if pattern.codebook and constellation == "qpsk":
            constellation = "codebook"
        if any(files := tuple(factor.file_name for factor in pattern.factors)):
            self.__setstate__({"_file_names": files, "_pattern_name": legend_text(pattern.factors)})
        vars(self).update(
            **self._checked_antennas(),
            pattern=pattern.text,
            detector=(spelt_own if self.is_own else _spelt)(*self.detector_options()),
            channel=_spelt(*self.channel_options()),
            constellation=constellation,
            weights=f"[{_text(weights)}]" if isinstance(weights, list) else weights or "none",
            code=_spelt("ldpc", code) if (code := self.code_options()) else "none",
        )
        if self.antennas == 1:  # goes without saying: not in vars(), and so in no file or heading
            del vars(self)["antennas"], vars(self)["correlation"]

    def _checked_antennas(self) -> Options:
        given = checked_antennas(self.antennas, self.correlation)
        values, written = dict(zip(ONE_ANTENNA, given, strict=True)), self._channel_options()[1]
        for name in ONE_ANTENNA.keys() & written.keys():
            if values[name] not in (ONE_ANTENNA[name], written[name]):
                raise ValueError(
                    f"{name} is {values[name]:g}, but the channel {brief(self.channel)} says "
                    "otherwise; give it once"
                )
            values[name] = written[name]
        antennas, correlation = checked_antennas(values["antennas"], values["correlation"])
        fades = antennas > 1 and written.get("fading", "fixed") != "fixed"
        return {"antennas": antennas, "correlation": correlation + 0.0 if fades else 0.0}

    @property
    def is_coded(self) -> bool:
        return self.code != "none"

    @property
    def is_radio(self) -> bool:
        return self.channel.strip().lower() == RADIO

    @property
    def is_link(self) -> bool:
        """Whether it is a `LinkCase`."""
        return False

    @property
    def is_own(self) -> bool:
        """Whether the detector is a user's own class."""
        return names_own(self.detector)

    @property
    def pattern_name(self) -> str | None:
        """The pattern by the names of its files, if it had any. Equal cases may differ in it."""
        return getattr(self, "_pattern_name", None)

    @property
    def needs_new_auto(self) -> bool:
        """Whether the weights are "auto", and may differ from those of "auto1"."""
        return self.weights == "auto" and not _keeps_auto1(self.pattern)

    def named(self, pattern_name: str) -> "Case":
        return self._with(_pattern_name=pattern_name)

    def with_auto1(self) -> "Case":
        """What this case meant in version 1 of the results' format."""
        return self._with(weights="auto1") if self.needs_new_auto else self

    def _with(self, **values: object) -> "Case":
        case = copy.copy(self)
        case.__setstate__(values)
        return case

    def __getstate__(self) -> dict[str, object]:
        files = getattr(self, "_file_names", ())
        return {**vars(self), "_file_names": files, "_pattern_name": self.pattern_name}

    def __setstate__(self, state: dict[str, object]) -> None:
        for name, value in state.items():
            object.__setattr__(self, name, value)

    def code_options(self) -> Options:
        """`payload_bytes`, `rate` and `rounds`; empty without a code."""
        name, options = _parse("code", self.code, ("none", "ldpc"), _code_options)
        if name == "none" and options:
            raise ValueError("the code none takes no options; write ldpc:OPTION=VALUE,...")
        return {} if name == "none" else _code_options(**options)

    def scheme(self) -> Scheme:
        pattern = Pattern(self.pattern)
        for factor, name in zip(pattern.factors, getattr(self, "_file_names", ()), strict=False):
            if name:  # for the scheme's own warnings
                factor.file_name = name
        return Scheme(pattern, self.constellation, self._weights())

    def detector_options(self) -> tuple[str, Options]:
        """The method, and the keywords for `Detector`."""
        if self.is_own:
            return parse_own(self.detector, is_label=self.is_radio)
        return _parse("detector", self.detector, METHODS, Detector)

    def channel_options(self) -> tuple[str, Options]:
        """The kind, and the keywords for `FadingChannel` but `antennas` and `correlation`."""
        kind, options = self._channel_options()
        return kind, {name: value for name, value in options.items() if name not in ONE_ANTENNA}

    def _channel_options(self) -> tuple[str, Options]:
        if self.is_radio:
            return RADIO, {}
        if self.channel.strip().lower().startswith(_FOR_LINKS):
            raise ValueError(
                f"the channel {brief(self.channel)} acts on a modem's samples, and a pattern alone "
                "has none; simulate a link, with --link or a LinkCase"
            )
        kind, options = _parse("channel", self.channel, CHANNELS, FadingChannel, first="fading")
        if kind == "awgn":
            if options.keys() - ONE_ANTENNA.keys():
                raise ValueError(f"awgn takes no options; for fading use {', '.join(CHANNELS[1:])}")
        elif options.setdefault("fading", "rayleigh") == "rician":
            default = inspect.signature(FadingChannel).parameters["k_factor"].default
            options.setdefault("k_factor", _value(str(default)))
        elif "k_factor" in options:
            raise ValueError(f"k_factor is for Rician fading; write {kind}:rician,k_factor=...")
        return kind, options

    def _weights(self) -> Any:
        path = file_named(self.weights)
        weights = read_weights(path) if path else weights_named(self.weights)
        if weights is None or isinstance(weights, str):
            return weights
        return [_value(str(value)) for value in finite_array("weights", weights).tolist()]


class CaseError(ValueError):
    """A `case` that cannot run. Its `__cause__` says why."""

    case: Case

    @classmethod
    def about(cls, case: Case, cause: str) -> "CaseError":
        pattern = brief(case.pattern_name or case.pattern)
        antennas = f" with {case.antennas} antennas" * (case.antennas > 1 and not case.is_link)
        error = cls(f"{pattern} with {case.detector} on {case.channel}{antennas}: {cause}")
        error.case = case
        return error


@lru_cache(maxsize=64)
def _keeps_auto1(pattern: str) -> bool:
    return keeps_auto1(Pattern(pattern))


def _code_options(payload_bytes: object = 20, rate: object = "1/4", rounds: object = 5) -> Options:
    """Checked, and with the defaults filled in, so that a stored case keeps its meaning."""
    try:
        fraction = Fraction(read_fraction(str(rate))).limit_denominator(10**6)
    except (ValueError, ArithmeticError):
        raise ValueError(f"cannot read the rate {brief(rate)}; write it as 1/4 or 0.25") from None
    return {
        "payload_bytes": whole_number("payload_bytes", payload_bytes, minimum=1),
        "rate": fraction,
        "rounds": whole_number("rounds", rounds, minimum=1),
    }


def _parse(
    what: str, text: str, names: tuple[str, ...], taker: Callable[..., object], first: str = ""
) -> tuple[str, Options]:
    """Reads NAME:OPTION=VALUE,... A word without = continues a list, or is the option `first`."""
    name, *words = re.findall(r"[^\s,:]+", re.sub(r"\s*=\s*", "=", text.lower())) or [""]
    if name not in names:
        other = OR_OWN if what == "detector" else ""
        raise ValueError(f"unknown {what} {brief(name)}; use {', '.join(names)}{other}")
    known = [key for key in inspect.signature(taker).parameters if key not in _SET_BY_THE_SIMULATOR]
    if first and words and "=" not in words[0]:
        words[0] = f"{first}={words[0]}"
    options: Options = {}
    key = ""
    for word in words:
        if "=" not in word and key in _LISTS:
            options[key].append(_value(word))
            continue
        key, _, value = word.partition("=")
        key = key.replace("-", "_")
        if key not in known or key in options or not value:
            raise ValueError(
                f"cannot read {brief(word)} in the {what} {brief(text)}; write "
                f"{name}:OPTION=VALUE,... with each option once, from {', '.join(known)}"
            )
        options[key] = [_value(value)] if key in _LISTS else _value(value)
        is_switch = isinstance(inspect.signature(taker).parameters[key].default, bool)
        if is_switch and not isinstance(options[key], bool):
            raise ValueError(f"{key} must be true or false, not {brief(value)}")
    return name, options


def _value(word: str) -> bool | int | float | complex | str:
    if word in ("true", "false"):
        return word == "true"
    try:
        number = complex(re.sub(r"i$", "j", word))
    except ValueError:
        return word
    if not cmath.isfinite(number):
        return word
    if number.imag:
        return number
    return int(number.real) if number.real.is_integer() else number.real


def _text(value: object) -> str:
    if isinstance(value, list):
        return ",".join(map(_text, value))
    return str(value).strip("()") if isinstance(value, complex) else str(value).lower()


def _spelt(name: str, options: Options) -> str:
    words = [_text(options.pop("fading"))] if "fading" in options else []
    words += [f"{key}={_text(value)}" for key, value in sorted(options.items())]
    return f"{name}:{','.join(words)}" if words else name
