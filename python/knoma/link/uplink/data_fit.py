"""Improves the fit of each user's weights θ on one antenna, with all users' soft symbols.

Soft symbols are further pilots, whose noise is all that `cancellation` leaves. With Ψ the signal
that each weight puts on the data, they add the gradient Ψᴴ·R⁻¹·rest and the curvature Ψᴴ·R⁻¹·Ψ to
those of the pilots. Each call takes one Newton step, for all users at once.
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Samples
from ..phy.ofdm import turn
from .cancellation import Filter
from .format import UplinkFormat
from .pilot_fit import Fit, solved
from .spectra import Spectra

# Users step for the same misses, and overshoot together by the share of the REs that their weights
# number. The filter leaves fewer dimensions than REs, so the share counts this many times.
_CROWDING = 1.5
_USERS_AT_ONCE = 96  # bounds the memory


class RowEvidence(NamedTuple):
    """What one row of blocks says of the channel."""

    rest: Samples  # (blocks, antennas · REs): heard, less what the soft symbols put on the air
    symbols: Samples  # (users, blocks): their means
    made: Filter


class DataFitter:
    def __init__(self, slots: UplinkFormat, in_time: Spectra) -> None:
        self._slots = slots
        self._in_time = [in_time.functions[..., row.symbols] for row in slots.block_rows]

    def __call__(self, users: Array, fits: list[Fit], heard: list[RowEvidence]) -> list[Fit]:
        """Each antenna's fit after the step."""
        res, stepped = self._slots.scheme.num_res, []
        whitened = [row.made.inverse(row.rest) for row in heard]
        for antenna, fit in enumerate(fits):
            own = slice(antenna * res, (antenna + 1) * res)
            rows = [
                RowEvidence(rest[:, own], symbols, made._replace(inverse=made.inverse.part(own)))
                for rest, (_, symbols, made) in zip(whitened, heard, strict=True)
            ]
            steps, errors = np.zeros_like(fit.weights), fit.errors.copy()
            # Users with like models go together, so that few are filled up to a wide one's size.
            order = np.lexsort((fit.basis.times.max(axis=1), fit.basis.frequencies.max(axis=1)))
            for part in np.array_split(order, -(-len(order) // _USERS_AT_ONCE)):
                kept = part, slice(fit.basis.is_kept[part].sum(axis=1).max())
                steps[kept], errors[kept] = self._step(users[part], fit, *kept, rows)
            steps /= 1 + _CROWDING * fit.basis.is_kept.sum() / (self._slots.blocks * res)
            stepped.append(fit._replace(weights=fit.weights + steps, errors=errors))
        return stepped

    def _step(
        self, users: Array, fit: Fit, part: Array, kept: slice, heard: list[RowEvidence]
    ) -> tuple[Samples, Array]:
        """For this `part` of the fit's rows and its `kept` weights. Each `rest` is R⁻¹·rest."""
        slots, rows, models = self._slots, np.arange(len(users))[:, None], fit.models
        times, frequencies = fit.basis.times[part, kept], fit.basis.frequencies[part, kept]
        in_frequency = fit.basis.in_frequency[part, : frequencies.max() + 1]
        curvature = fit.curvature[part, kept, kept]
        gradient = fit.evidence[part, kept] - curvature @ fit.weights[part, kept]
        each_row = zip(slots.block_rows, self._in_time, heard, strict=True)
        for row, in_time, (rest, symbols, made) in each_row:
            sent = slots.columns[users] * turn(np.outer(models.cfo[part], slots.times[row.symbols]))
            columns = in_time[models.spectrum[part], : times.max() + 1] * sent[:, None]
            known = in_frequency.take(row.places, axis=2) * symbols[part, None]
            trusted = known.conj() * made.trust
            by_time = (trusted.reshape(-1, len(rest)) @ rest).reshape(len(users), -1, rest.shape[1])
            slopes = (columns @ by_time.conj().swapaxes(1, 2)).conj()
            gradient[..., 0] += slopes[rows, times, frequencies]
            overlaps = _pairs(made.inverse.overlaps(columns[None]), times)
            curvature += overlaps * _pairs(trusted @ known.swapaxes(1, 2), frequencies)
        return solved(curvature, gradient)


def _pairs(matrices: Samples, places: Array) -> Samples:
    """matrices[u, places[u, i], places[u, j]], for all users u."""
    size = matrices.shape[1]
    starts = (np.arange(len(places))[:, None] * size + places) * size
    return np.asarray(matrices.take(starts[:, :, None] + places[:, None]))
