"""The tapped delay lines of 3GPP TR 38.901, section 7.7.2, with Jakes fading on each path."""

import numpy as np

from .._base.arrays import Array, Samples
from .antennas import mixing, phases
from .oscillator import turn

# Tables 7.7.2-1 to -5: each path's delay over the delay spread, and its power in dB.
# fmt: off
PROFILES = {
    "A": (
        (0, -13.4), (0.3819, 0), (0.4025, -2.2), (0.5868, -4), (0.4610, -6), (0.5375, -8.2),
        (0.6708, -9.9), (0.5750, -10.5), (0.7618, -7.5), (1.5375, -15.9), (1.8978, -6.6),
        (2.2242, -16.7), (2.1718, -12.4), (2.4942, -15.2), (2.5119, -10.8), (3.0582, -11.3),
        (4.0810, -12.7), (4.4579, -16.2), (4.5695, -18.3), (4.7966, -18.9), (5.0066, -16.6),
        (5.3043, -19.9), (9.6586, -29.7),
    ),
    "B": (
        (0, 0), (0.1072, -2.2), (0.2155, -4), (0.2095, -3.2), (0.2870, -9.8), (0.2986, -1.2),
        (0.3752, -3.4), (0.5055, -5.2), (0.3681, -7.6), (0.3697, -3), (0.5700, -8.9),
        (0.5283, -9), (1.1021, -4.8), (1.2756, -5.7), (1.5474, -7.5), (1.7842, -1.9),
        (2.0169, -7.6), (2.8294, -12.2), (3.0219, -9.8), (3.6187, -11.4), (4.1067, -14.9),
        (4.2790, -9.2), (4.7834, -11.3),
    ),
    "C": (
        (0, -4.4), (0.2099, -1.2), (0.2219, -3.5), (0.2329, -5.2), (0.2176, -2.5), (0.6366, 0),
        (0.6448, -2.2), (0.6560, -3.9), (0.6584, -7.4), (0.7935, -7.1), (0.8213, -10.7),
        (0.9336, -11.1), (1.2285, -5.1), (1.3083, -6.8), (2.1704, -8.7), (2.7105, -13.2),
        (4.2589, -13.9), (4.6003, -13.9), (5.4902, -15.8), (5.6077, -17.1), (6.3065, -16),
        (6.6374, -15.7), (7.0427, -21.6), (8.6523, -22.8),
    ),
    "D": (
        (0, -0.2), (0, -13.5), (0.035, -18.8), (0.612, -21), (1.363, -22.8), (1.405, -17.9),
        (1.804, -20.1), (2.596, -21.9), (1.775, -22.9), (4.042, -27.8), (7.937, -23.6),
        (9.424, -24.8), (9.708, -30), (12.525, -27.7),
    ),
    "E": (
        (0, -0.03), (0, -22.03), (0.5133, -15.8), (0.5440, -18.1), (0.5630, -19.8),
        (0.5440, -22.9), (0.7112, -22.4), (1.9092, -18.6), (1.9293, -20.8), (1.9589, -22.6),
        (2.6426, -22.3), (3.7136, -25.6), (5.4524, -20.2), (12.0034, -29.8), (20.6519, -29.2),
    ),
}
# fmt: on
_LINE_OF_SIGHT = ("D", "E")  # Their first path does not fade.
_LINE_OF_SIGHT_DOPPLER = 0.7  # of the largest, as the standard sets it
# Of one path. Its fourth moment is then 2 - 1/32, where Rayleigh fading has 2.
_WAVES = 32


class FadingPaths:
    """One draw of a profile, whose paths' mean powers add up to 1.

    A path is a sum of equal waves with random phases, one from a random angle in each of as many
    sectors (Clarke's model). Its gain is thus a function of time, and needs no state. Each antenna
    adds a draw of its own to a share of those before. A line of sight differs only in its phase.
    """

    def __init__(
        self,
        tdl: str,
        doppler: float,
        random: np.random.Generator,
        antennas: int = 1,
        correlation: float = 0,
    ) -> None:
        """`doppler` is in cycles a sample."""
        self.delays, levels = np.array(PROFILES[tdl]).T  # in units of the delay spread
        powers = 10 ** (levels / 10)
        angles, starts = random.random((antennas, 2, len(powers), _WAVES)).transpose(1, 2, 0, 3)
        shifts = np.cos(np.pi * (np.arange(_WAVES) + angles) / _WAVES)  # (paths, draws, waves)
        sizes = np.full(shifts.shape, _WAVES**-0.5)
        self._mixing = np.tile(mixing(antennas, correlation), (len(powers), 1, 1)).astype("c8")
        if tdl in _LINE_OF_SIGHT:
            shifts[0], sizes[0] = _LINE_OF_SIGHT_DOPPLER, np.arange(_WAVES) == 0
            self._mixing[0] = np.outer(phases(antennas, correlation, random), np.eye(antennas)[0])
        sizes *= np.sqrt(powers / powers.sum())[:, None, None]
        self._waves = sizes.astype(np.float32) * turn(starts)
        self._shifts = doppler * shifts

    def gains(self, first: float, step: float, count: int) -> Samples:
        """(antennas, count, paths), at the times first + step·i, in samples."""
        # Each time is a coarse one plus a fine one, so 2√count sines serve, and a matrix product.
        side = int(count**0.5)
        coarse: Array = first + step * np.arange(0, count, side)
        starts = self._waves[:, :, None] * turn(coarse[:, None] * self._shifts[:, :, None])
        draws = starts @ turn(self._shifts[..., None] * (step * np.arange(side)))
        return self._mixed(draws.reshape(*draws.shape[:2], -1)[..., :count])

    def gains_at(self, times: Array) -> Samples:
        """(antennas, times, paths), at any times."""
        draws = self._waves[:, :, None] @ turn(self._shifts[..., None] * times)
        return self._mixed(draws[:, :, 0])

    def _mixed(self, draws: Samples) -> Samples:
        """(paths, draws, times) -> (antennas, times, paths)."""
        gains = draws if draws.shape[1] == 1 else self._mixing @ draws
        return np.asarray(gains.transpose(1, 2, 0))
