"""Where samples go to and come from: radios through gr-uhd or gr-soapy, and ZeroMQ addresses.

Each endpoint has `source(sample_rate)` and `sink(sample_rate)`, which return a block. A source has
an output for each of the endpoint's `antennas`.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from ..._base.checks import brief, finite_number
from ..sending import LENGTH_TAG

_UHD_NAMING_KEYS = {"type", "addr", "mgmt_addr", "serial", "name", "resource", "product"}
_RATE_TOLERANCE = 10e-6
_TUNING_TOLERANCE = 1e-5


@dataclass(frozen=True)
class ZeroMQ:
    """The sink binds the address and the source connects to it. Close both after use."""

    address: str
    antennas: ClassVar[int] = 1

    def source(self, sample_rate: float) -> Any:
        from .zeromq import zeromq_source_c

        return zeromq_source_c(self.address)

    def sink(self, sample_rate: float) -> Any:
        from .zeromq import zeromq_sink_c

        return zeromq_sink_c(self.address)


@dataclass(frozen=True)
class Radio:
    """The device that `arguments` name, through the `library` "uhd" or "soapy".

    It receives on its first `antennas` channels, all with the same settings. They are one stream,
    which UHD starts at a set time, and which an overflow cuts on all channels alike.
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
    antennas: int = 1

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
        """It sends on channel 0. With UHD, each burst needs a tag `LENGTH_TAG`.

        A B210 that receives on two channels refuses to send on one. So the sink of a USRP with two
        `antennas` has a second input if it has a second channel, and that one needs zeros.
        """
        return self._open(sample_rate, is_sink=True)

    def _open(self, rate: float, is_sink: bool) -> Any:
        try:
            return self._uhd(rate, is_sink) if self.library == "uhd" else self._soapy(rate, is_sink)
        except (RuntimeError, LookupError, ValueError) as error:
            raise ValueError(f"cannot use the radio {self.arguments}: {error}") from None

    def _uhd(self, rate: float, is_sink: bool) -> Any:
        from gnuradio import uhd

        def opened(channels: int) -> Any:
            stream = uhd.stream_args(cpu_format="fc32", channels=list(range(channels)))
            if is_sink:
                return uhd.usrp_sink(self.arguments, stream, LENGTH_TAG)
            return uhd.usrp_source(self.arguments, stream)

        block, channels = opened(1), 1
        if self.antennas > 1:
            boards = range(block.get_num_mboards())
            offered = sum(len(block.get_subdev_spec(board).split()) for board in boards)
            if not is_sink and offered < self.antennas:
                raise self._too_few(offered)
            if not is_sink or self.antennas == 2 <= offered:
                block, channels = opened(self.antennas), self.antennas
        if self.clock_source:
            _check_choice("clock source", self.clock_source, block.get_clock_sources(0))
            block.set_clock_source(self.clock_source, 0)
        if self.time_source:
            _check_choice("time source", self.time_source, block.get_time_sources(0))
            block.set_time_source(self.time_source, 0)
            block.set_time_unknown_pps(uhd.time_spec(0.0))
        block.set_samp_rate(rate)
        offset = rate if self.lo_offset is None else self.lo_offset
        for channel in range(channels):
            is_silent = is_sink and channel > 0
            if self.antenna and not is_silent:
                _check_choice("antenna", self.antenna, block.get_antennas(channel))
                block.set_antenna(self.antenna, channel)
            block.set_center_freq(uhd.tune_request(self.frequency, offset), channel)
            gains = block.get_gain_range(channel)
            gain = gains.start() if is_silent else self._gain(gains.start(), gains.stop(), is_sink)
            block.set_gain(gain, channel)
            self._check_result(rate, block.get_samp_rate(), block.get_center_freq(channel))
        return block

    def _soapy(self, rate: float, is_sink: bool) -> Any:
        from gnuradio import soapy

        tuning = f"OFFSET={self.lo_offset}" if self.lo_offset else ""
        make = soapy.sink if is_sink else soapy.source
        channels = 1 if is_sink else self.antennas
        settings = [tuning] * channels, [""] * channels
        try:
            block = make(self.arguments, "fc32", channels, "", "", *settings)
        except ValueError as error:  # Only this message of gr-soapy's gives the count.
            if channels > 1 and (offered := re.search(r"Only +(\d+) channels", str(error))):
                raise self._too_few(int(offered[1])) from None
            raise
        # No length tag: with one, GNU Radio 3.10.5's sink may discard whole bursts.
        if self.clock_source:
            _check_choice("clock source", self.clock_source, block.list_clock_sources())
            block.set_clock_source(self.clock_source)
        for channel in range(channels):
            if self.antenna:
                _check_choice("antenna", self.antenna, block.list_antennas(channel))
                block.set_antenna(channel, self.antenna)
            block.set_sample_rate(channel, rate)
            block.set_frequency(channel, self.frequency)
            if block.has_gain_mode(channel):
                block.set_gain_mode(channel, False)  # a gain that moves within a frame spoils it
            gains = block.get_gain_range(channel)
            block.set_gain(channel, self._gain(gains.minimum(), gains.maximum(), is_sink))
            self._check_result(rate, block.get_sample_rate(channel), block.get_frequency(channel))
        return block

    def _too_few(self, offered: int) -> ValueError:
        channels = f"{offered} receive channel{'s' * (offered != 1)}"
        return ValueError(
            f"it has {channels}, too few for {self.antennas} antennas; lower --antennas"
        )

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
