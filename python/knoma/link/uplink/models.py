"""Each user's model: the Doppler spectrum and delay profiles that its channel is taken to have."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats
from .format import UplinkFormat
from .spectra import spectra

MOST_WEIGHTS = 96  # products of a time and a frequency function, for one user
LEAST_UNEXPLAINED = np.float32(0.003)  # of a user's power: what no model is trusted to hold
# Jakes' spectrum ends sharply, and its tail is for phase noise. Delay profiles fall off slowly.
_DOPPLER_TAIL, _DELAY_TAIL = 0.03, 0.05
_WIDEST_DOPPLER = 0.55  # cycles between two pilot symbols; soft symbols reach a little past half


class Models(NamedTuple):
    """A user's paths come in clusters, and one that it lacks has a power of 0."""

    spectrum: Array  # (users,): the index of the Doppler spectrum
    cfo: Array  # its centre, in cycles a symbol
    profiles: Array  # (users, clusters): the indices of the delay profiles
    delays: Array  # their centres, in samples after the start of the FFT window
    powers: Floats
    strongest: Array  # (users,): the delay of the strongest path
    unexplained: Floats  # the power on a pilot, beyond the noise, that the model does not hold

    def part(self, rows: Array) -> "Models":
        return Models(*(column[rows] for column in self))

    def changed(self, rows: Array, others: "Models") -> "Models":
        """With `others` in place of these rows."""
        clusters = max(self.powers.shape[1], others.powers.shape[1])
        columns = [_filled(column, clusters) for column in self]
        for column, other in zip(columns, others, strict=True):
            column[rows] = _filled(other, clusters)
        return Models(*columns)


def _filled(column: Array, clusters: int) -> Array:
    if column.ndim == 1:
        return column.copy()
    return np.pad(column, ((0, 0), (0, clusters - column.shape[1])))


class Shapes:
    """The spectra that the indices in `Models` choose from. No shift beyond `reach` is searched."""

    def __init__(self, slots: UplinkFormat, reach: float) -> None:
        ofdm = slots.ofdm
        self.in_time = spectra(slots.times, _WIDEST_DOPPLER / slots.pilot_gap, _DOPPLER_TAIL)
        self.in_frequency = spectra(ofdm.carriers / ofdm.size, ofdm.prefix / 2, _DELAY_TAIL)
        self.last = (len(self.in_time.half_widths) - 1, len(self.in_frequency.half_widths) - 1)
        # Beyond the search, the pilots cannot tell a shift from its alias.
        self.largest_cfos = np.maximum(reach - self.in_time.half_widths, 0)

    def widened(self, models: Models, in_time: Array, in_frequency: Array) -> Models:
        """Each user's model, wider by these counts of steps (users,)."""
        spectrum = np.minimum(models.spectrum + in_time, self.last[0])
        is_wider, largest = in_time + in_frequency > 0, self.largest_cfos[spectrum]
        return models._replace(
            spectrum=spectrum,
            cfo=np.clip(models.cfo, -largest, largest),
            profiles=np.minimum(models.profiles + in_frequency[:, None], self.last[1]),
            unexplained=np.where(is_wider, models.unexplained / 2, models.unexplained),
        )
