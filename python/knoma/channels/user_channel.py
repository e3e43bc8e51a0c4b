"""What lies between one sender and the receiver, as a value."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array, Samples, finite_array
from .._base.checks import brief, finite_number, whole_number
from .tdl import PROFILES

# Samples that the interpolator looks ahead. It is then flat to 0.42 of the sample rate.
LOOK_AHEAD = 16
LONGEST_DELAY = 4096
LARGEST_DB = 200
_KAISER_BETA = 7.0
_KAISER_PEAK = np.i0(_KAISER_BETA)
_LARGEST_GAIN = 1e34  # Times the length of a piece, it nearly fills single precision.
_LARGEST_DRIFT = 1e12


def interpolator(fraction: Array | float) -> Array:
    """Taps (..., 2·LOOK_AHEAD) that delay by `fraction`, from the time 1 - LOOK_AHEAD on."""
    times = np.arange(1 - LOOK_AHEAD, LOOK_AHEAD + 1) - np.asarray(fraction)[..., None]
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (times / LOOK_AHEAD) ** 2)) / _KAISER_PEAK
    return np.asarray(np.sinc(times) * window)


@dataclass(frozen=True)
class UserChannel:
    """One sender's way to the receiver.

    `tdl`, "A" to "E", adds that multipath profile of 3GPP TR 38.901, with a mean power of 1. A
    `delay_spread` of 0 makes its fading flat, and a `doppler` of 0 makes it stand still. Channels
    with the same `seed` have the same fading and phase noise, so give each radio its own.
    """

    level_db: float = 0
    delay: float = 0  # samples, of the first tap; need not be whole
    frequency_offset: float = 0  # Hz
    taps: tuple[complex, ...] = (1,)  # one sample apart
    tdl: str = ""
    delay_spread: float = 0  # s, rms
    doppler: float = 0  # Hz, the largest shift
    linewidth: float = 0  # Hz, of the oscillator's phase noise, between the half-power points
    drift: float = 0  # Hz/s, of the frequency offset
    seed: int = 0

    def __post_init__(self) -> None:
        finite_number("level_db", self.level_db, -LARGEST_DB, LARGEST_DB)
        finite_number("delay", self.delay, 0, LONGEST_DELAY)
        finite_number("frequency_offset", self.frequency_offset)
        taps = finite_array("taps", self.taps)
        if taps.ndim != 1 or not len(taps):
            raise ValueError(f"taps is {brief(self.taps)}; pass a list of one or more numbers")
        object.__setattr__(self, "taps", tuple(taps.tolist()))
        if float(np.abs(taps).max()) * 10 ** (float(self.level_db) / 20) > _LARGEST_GAIN:
            raise ValueError("the taps are out of scale; scale the largest to about 1")
        if not isinstance(self.tdl, str) or self.tdl not in ("", *PROFILES):
            raise ValueError(
                f'tdl must be one of {", ".join(PROFILES)}, or "" for none, not {brief(self.tdl)}'
            )
        for name in ("delay_spread", "doppler"):
            if finite_number(name, getattr(self, name), 0) and not self.tdl:
                raise ValueError(f'{name} needs a multipath profile, such as tdl="C"')
        finite_number("linewidth", self.linewidth, 0)
        finite_number("drift", self.drift, -_LARGEST_DRIFT, _LARGEST_DRIFT)
        object.__setattr__(self, "seed", whole_number("seed", self.seed))

    def response(self) -> Samples:
        """The impulse response without the `tdl`, from `LOOK_AHEAD` samples before time 0."""
        whole, fraction = divmod(self.delay, 1)
        shape = np.convolve(interpolator(fraction), self.taps) * 10 ** (self.level_db / 20)
        return np.pad(shape, (int(whole) + 1, 0)).astype(np.complex64)


def draw_channels(
    num_users: int,
    *,
    level_db: float = 3,
    delay: float = 16,
    frequency_offset: float = 10,
    num_taps: int = 1,
    group_size: int = 1,
    seed: int = 0,
    tdl: str = "",
    delay_spread: float = 0,
    doppler: float = 0,
    linewidth: float = 0,
    drift: float = 0,
) -> list[UserChannel]:
    """A channel for each user, uniform within ±level_db, 0 to delay, ±frequency_offset and ±drift.

    The taps have a total power of 1 and any phase, and each has on average half the power of the
    one before. Each run of `group_size` users shares one channel, as if it shared a radio. All
    have the same `tdl`, `delay_spread`, `doppler` and `linewidth`, and fade independently.
    """
    num_users = whole_number("num_users", num_users, 1, 1 << 16)
    level_db = finite_number("level_db", level_db, 0, LARGEST_DB)
    delay = finite_number("delay", delay, 0, LONGEST_DELAY)
    offset = finite_number("frequency_offset", frequency_offset, 0, 8e307)  # twice it is finite
    drift = finite_number("drift", drift, 0, _LARGEST_DRIFT)
    profile = 0.5 ** (np.arange(whole_number("num_taps", num_taps, 1, 64)) / 2)
    group_size = whole_number("group_size", group_size, 1)
    random = np.random.default_rng(whole_number("seed", seed))
    groups = []
    for _ in range(0, num_users, group_size):
        taps = random.normal(size=2 * len(profile)).view(complex) * profile
        drawn = random.uniform([-level_db, 0, -offset], [level_db, delay, offset]).tolist()
        fixed = (drawn[0], drawn[1], drawn[2], tuple(taps / np.linalg.norm(taps)))
        groups.append(UserChannel(*fixed, tdl, delay_spread, doppler, linewidth))
    if tdl or linewidth or drift:  # Drawn last, so that they leave the other draws as they are.
        groups = [
            replace(each, drift=random.uniform(-drift, drift), seed=int(random.integers(2**63)))
            for each in groups
        ]
    return [groups[user // group_size] for user in range(num_users)]
