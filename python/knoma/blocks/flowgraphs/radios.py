"""Where samples go to and come from: radios through gr-uhd or gr-soapy, and ZeroMQ addresses.

Each endpoint has `source(sample_rate)` and `sink(sample_rate)`, which return a block.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..._base.checks import brief, finite_number
from ..sending import LENGTH_TAG

_UHD_NAMING_KEYS = {"type", "addr", "mgmt_addr", "serial", "name", "resource", "product"}
_RATE_TOLERANCE = 10e-6
_TUNING_TOLERANCE = 1e-5


@dataclass(frozen=True)
class ZeroMQ:
    """The sink binds the address and the source connects to it. Close both after use."""

    address: str

    def source(self, sample_rate: float) -> Any:
        from .zeromq import zeromq_source_c

        return zeromq_source_c(self.address)

    def sink(self, sample_rate: float) -> Any:
        from .zeromq import zeromq_sink_c

        return zeromq_sink_c(self.address)


@dataclass(frozen=True)
class Radio:
    """Channel 0 of the device that `arguments` name, through the `library` "uhd" or "soapy".

    Frequencies are in Hz and the gain in dB. By default the gain is the lowest to transmit and
    mid-range to receive, and a USRP's oscillator is a sample rate above `frequency`, which puts its
    leakage outside the band. With a `time_source`, a USRP's clock starts from 0 at a pulse.
    """

    library: str
    arguments: str
    frequency: float
    gain: float | None = None
    antenna: str | None = None
    lo_offset: float | None = None
    clock_source: str | None = None
    time_source: str | None = None

    def __post_init__(self) -> None:
        pairs = (part.partition("=") for part in self.arguments.split(","))
        keys = {key.strip() for key, _, value in pairs if value.strip()}
        # With no name, either library would search the network and take any radio that answers.
        if self.library == "uhd":
            is_named, example = bool(keys & _UHD_NAMING_KEYS), "type=b200 or serial=31A2B3C"
        elif self.library == "soapy":
            is_named, example = "driver" in keys, "driver=hackrf"
        else:
            raise ValueError(f"library is {brief(self.library)}; use uhd or soapy")
        if not is_named:
            raise ValueError(
                f"the device arguments {brief(self.arguments)} name no radio; write {example}"
            )
        if self.time_source and self.library != "uhd":
            raise ValueError("a time source needs UHD, since gr-soapy does not time bursts")
        if finite_number("the frequency", self.frequency) < 1e4:
            raise ValueError(f"the frequency is {self.frequency:g} Hz; give it in Hz, as in 915e6")
        for name in ("gain", "lo_offset"):
            if getattr(self, name) is not None:
                finite_number(name, getattr(self, name))

    def source(self, sample_rate: float) -> Any:
        return self._open(sample_rate, is_sink=False)

    def sink(self, sample_rate: float) -> Any:
        """With UHD, each burst needs a tag `LENGTH_TAG`."""
        return self._open(sample_rate, is_sink=True)

    def _open(self, rate: float, is_sink: bool) -> Any:
        try:
            return self._uhd(rate, is_sink) if self.library == "uhd" else self._soapy(rate, is_sink)
        except (RuntimeError, LookupError, ValueError) as error:
            raise ValueError(f"cannot use the radio {self.arguments}: {error}") from None

    def _uhd(self, rate: float, is_sink: bool) -> Any:
        from gnuradio import uhd

        stream = uhd.stream_args(cpu_format="fc32", channels=[0])
        if is_sink:
            block = uhd.usrp_sink(self.arguments, stream, LENGTH_TAG)
        else:
            block = uhd.usrp_source(self.arguments, stream)
        if self.clock_source:
            _check_choice("clock source", self.clock_source, block.get_clock_sources(0))
            block.set_clock_source(self.clock_source, 0)
        if self.time_source:
            _check_choice("time source", self.time_source, block.get_time_sources(0))
            block.set_time_source(self.time_source, 0)
            block.set_time_unknown_pps(uhd.time_spec(0.0))
        if self.antenna:
            _check_choice("antenna", self.antenna, block.get_antennas(0))
            block.set_antenna(self.antenna, 0)
        block.set_samp_rate(rate)
        offset = rate if self.lo_offset is None else self.lo_offset
        block.set_center_freq(uhd.tune_request(self.frequency, offset), 0)
        gains = block.get_gain_range(0)
        block.set_gain(self._gain(gains.start(), gains.stop(), is_sink), 0)
        self._check_result(rate, block.get_samp_rate(), block.get_center_freq(0))
        return block

    def _soapy(self, rate: float, is_sink: bool) -> Any:
        from gnuradio import soapy

        tuning = f"OFFSET={self.lo_offset}" if self.lo_offset else ""
        make = soapy.sink if is_sink else soapy.source
        block = make(self.arguments, "fc32", 1, "", "", [tuning], [""])
        # No length tag: with one, GNU Radio 3.10.5's sink may discard whole bursts.
        if self.clock_source:
            _check_choice("clock source", self.clock_source, block.list_clock_sources())
            block.set_clock_source(self.clock_source)
        if self.antenna:
            _check_choice("antenna", self.antenna, block.list_antennas(0))
            block.set_antenna(0, self.antenna)
        block.set_sample_rate(0, rate)
        block.set_frequency(0, self.frequency)
        if block.has_gain_mode(0):
            block.set_gain_mode(0, False)  # a gain that moves within a frame spoils it
        gains = block.get_gain_range(0)
        block.set_gain(0, self._gain(gains.minimum(), gains.maximum(), is_sink))
        self._check_result(rate, block.get_sample_rate(0), block.get_frequency(0))
        return block

    def _gain(self, lowest: float, highest: float, is_sink: bool) -> float:
        if self.gain is None:
            return lowest if is_sink else (lowest + highest) / 2
        if not lowest <= self.gain <= highest:
            raise ValueError(f"its gain goes from {lowest:g} to {highest:g} dB, not {self.gain:g}")
        return self.gain

    def _check_result(self, rate: float, actual_rate: float, actual_frequency: float) -> None:
        """Drivers take the nearest value that they can, and carry on."""
        if abs(actual_rate / rate - 1) > _RATE_TOLERANCE:
            raise ValueError(
                f"it gives {actual_rate:,.0f} samples a second, not {rate:,.0f}; set the "
                "profile's sample_rate to one that both radios have"
            )
        if abs(actual_frequency / self.frequency - 1) > _TUNING_TOLERANCE:
            raise ValueError(
                f"it tunes to {actual_frequency:,.0f} Hz, not {self.frequency:,.0f}; choose a "
                "frequency in its range"
            )


def _check_choice(what: str, name: str, choices: Sequence[str]) -> None:
    if name not in choices:
        raise ValueError(f"it has no {what} {brief(name)}; it has {', '.join(choices) or 'none'}")
