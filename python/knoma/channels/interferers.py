"""Other transmitters on the band. Each is a function of time and a seed, and has no state."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Samples
from .._base.checks import brief, finite_number, whole_number
from .oscillator import turn
from .user_channel import LARGEST_DB

_USUAL_BAND = 0.75  # of the sample rate: what a link's data subcarriers can fill
_CHUNK = 4096


def _random(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2, *key)))


def _draws(seed: int, indices: Array, draw: Callable[[np.random.Generator], Array]) -> Array:
    """These items, in rising order, of an endless sequence that `draw` makes chunk by chunk."""
    runs = np.split(indices, np.flatnonzero(np.diff(indices // _CHUNK)) + 1)
    return np.concatenate(
        [
            draw(_random(seed, int(run[0] // _CHUNK) if len(run) else 0))[run % _CHUNK]
            for run in runs
        ]
    )


@dataclass(frozen=True)
class Interferer:
    """`level_db` is the power while it is on, in dB over 1."""

    level_db: float = 0

    def __post_init__(self) -> None:
        self._number("level_db", -LARGEST_DB, LARGEST_DB)

    def _number(self, name: str, minimum: float, maximum: float) -> None:
        named = f"{name} of the {type(self).__name__.lower()}"
        vars(self)[name] = finite_number(named, getattr(self, name), minimum, maximum)

    def samples(
        self,
        count: int,
        sample_rate: float,
        *,
        first: int = 0,
        seed: int = 0,
        band: float | None = None,
    ) -> Samples:
        """`count` samples from sample number `first` on.

        A `frequency` of None is drawn from the seed, within a `band` this many Hz wide. By default
        that is three quarters of the sample rate.
        """
        rate = finite_number("sample_rate", sample_rate, minimum=1)
        band = _USUAL_BAND * rate if band is None else finite_number("band", band, 0, rate)
        numbers = whole_number("first", first, 0, 2**53) + np.arange(whole_number("count", count))
        wave = self._wave(numbers, rate, band, whole_number("seed", seed))
        return np.asarray(wave * np.float32(10 ** (self.level_db / 20)))

    def _wave(self, numbers: Array, rate: float, band: float, seed: int) -> Samples:
        raise NotImplementedError


def _centre(frequency: float | None, width: float, rate: float, band: float, draw: float) -> float:
    """In cycles a sample. What lay outside the sampled band would fold back into it."""
    if frequency is None:
        frequency = (draw - 0.5) * max(band - width, 0)
    if abs(frequency) + width / 2 > rate / 2:
        raise ValueError(
            f"an interferer reaches {abs(frequency) + width / 2:g} Hz from the centre, but the "
            f"samples hold only ±{rate / 2:g} Hz; lower its frequency or bandwidth"
        )
    return frequency / rate


@dataclass(frozen=True)
class Tone(Interferer):
    """A steady carrier, `frequency` Hz from the centre."""

    frequency: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.frequency is not None:
            self._number("frequency", -1e12, 1e12)

    def _wave(self, numbers: Array, rate: float, band: float, seed: int) -> Samples:
        place, phase = _random(seed).random(2)
        return turn(phase + _centre(self.frequency, 0, rate, band, place) * numbers)


@dataclass(frozen=True)
class Chirps(Interferer):
    """Rising sweeps over `bandwidth` Hz around `frequency`, one in each `period` of seconds.

    As in LoRa, each starts at a random frequency and wraps around, with no jump in phase. The
    defaults are those of its spreading factor 7.
    """

    frequency: float | None = None
    bandwidth: float = 125e3
    period: float = 1.024e-3

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.frequency is not None:
            self._number("frequency", -1e12, 1e12)
        self._number("bandwidth", 0, 1e12)
        self._number("period", 1e-12, 1e6)

    def _wave(self, numbers: Array, rate: float, band: float, seed: int) -> Samples:
        place, phase, start = _random(seed).random(3)
        sweeps, within = np.divmod(numbers / _in_samples(self.period, rate) + start, 1)
        shifts = _draws(seed, sweeps.astype(np.int64), lambda random: random.random(_CHUNK))
        at = (within + shifts) % 1
        # The integral of a frequency that is bandwidth · (at - 1/2). It is 0 over a whole sweep.
        swept = self.bandwidth * self.period / 2 * (at * (at - 1) - shifts * (shifts - 1))
        centre = _centre(self.frequency, self.bandwidth, rate, band, place)
        return turn(phase + swept + centre * numbers)


@dataclass(frozen=True)
class Pulses(Interferer):
    """White Gaussian noise that is on for the share `duty` of each `period` of seconds."""

    duty: float = 0.05
    period: float = 6e-3

    def __post_init__(self) -> None:
        super().__post_init__()
        self._number("duty", 0, 1)
        self._number("period", 1e-12, 1e6)

    def _wave(self, numbers: Array, rate: float, band: float, seed: int) -> Samples:
        start = _random(seed).random()
        is_on = (numbers / _in_samples(self.period, rate) + start) % 1 < self.duty
        wave = np.zeros(len(numbers), np.complex64)
        wave[is_on] = _draws(
            seed,
            numbers[is_on],
            lambda random: random.normal(0, 0.5**0.5, 2 * _CHUNK).view(complex),
        )
        return wave


def _in_samples(period: float, rate: float) -> float:
    if period * rate < 2:
        raise ValueError(
            f"an interferer's period must be two samples or more, which is {2 / rate:g} s, "
            f"not {period:g}"
        )
    return period * rate


def checked_interferers(interferers: object, sample_rate: float | None) -> tuple[Interferer, ...]:
    """As a tuple, if samples at this rate can show them."""
    if not isinstance(interferers, list | tuple) or not all(
        isinstance(each, Tone | Chirps | Pulses) for each in interferers
    ):
        raise ValueError(
            f"interferers is {brief(interferers)}; pass a list of Tone, Chirps and Pulses"
        )
    if sample_rate is not None:
        for each in interferers:
            each.samples(0, sample_rate)
    return tuple(interferers)
