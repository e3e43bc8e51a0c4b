"""The centre and the rms width of a spectrum, from the correlation of its samples.

Along time that is the CFO and the Doppler spread, and along frequency the delay and its spread. At
a short lag m, a spectrum of centre c and width w has the correlation exp(2πj·c·m − 2π²·w²·m²).
White noise scales all lags alike, so their ratios need no knowledge of it. Fades only lower a
sample's weight, and cannot throw the result as they throw a loop.
"""

import numpy as np

from ..._base.arrays import Array, Samples

# Below this correlation, the phase says more about the spread than about the centre.
_COHERENT = 0.7
# In standard deviations: a fall that gives the width well, and one that is more than chance.
_CLEAR_FALL, _LEAST_FALL = 8, 2.5
_RESOLVED = 3e-3  # smaller falls come from the receiver's own errors too


def moments(values: Samples, share: Array | float = 1) -> tuple[Array, Array]:
    """The centre and width (n,), in cycles a step, of values (n, steps, looks) in white noise.

    Looks of unequal power are worth only a `share` (n, 1) of their number.
    """
    count, steps, looks = values.shape
    lags = 2 ** np.arange(max(2 * steps // 3, 1).bit_length())
    flat = values.reshape(count, -1)
    conjugate = flat.conj()
    sums = [np.einsum("ij,ij->i", flat[:, m:], conjugate[:, :-m]) for m in lags * looks]
    parts = values.view(np.float32)
    energy = np.einsum("ijk,ijk->ij", parts, parts).cumsum(axis=1, dtype=float)
    both = energy[:, -1 - lags] * (energy[:, -1:] - energy[:, lags - 1])
    correlation = np.stack(sums, axis=1) / np.sqrt(np.maximum(both, 1e-60))
    sizes = np.clip(np.abs(correlation), 1e-6, 1)
    ratios, cycles = sizes / sizes[:, :1], np.angle(correlation) / (2 * np.pi)

    centre, is_coherent = cycles[:, 0], np.logical_and.accumulate(ratios > _COHERENT, axis=1)
    for index, lag in enumerate(lags[1:].tolist(), 1):
        miss = cycles[:, index] - centre * lag
        centre = centre + is_coherent[:, index] * (miss - np.rint(miss)) / lag

    falls = -np.log(ratios)
    chance = (1 / sizes[:, :1] - 1) / np.sqrt(share * looks * (steps - lags))
    is_clear = falls > np.maximum(_CLEAR_FALL * chance, _RESOLVED)
    is_clear[:, -1] = True
    rows, best = np.arange(count), is_clear.argmax(axis=1)
    fall = falls[rows, best] * (falls > _LEAST_FALL * chance)[rows, best]
    return centre, np.sqrt(fall / (2 * np.pi**2 * np.maximum(lags[best] ** 2 - 1, 1)))


def over_antennas(values: Samples, powers: Array) -> tuple[Array, Array]:
    """`moments` of values (n, antennas, steps, looks), whose antennas have these powers."""
    count, antennas, steps, _ = values.shape
    share = powers.sum(axis=1) ** 2 / (antennas * np.sum(powers**2, axis=1) + 1e-60)
    looks = np.ascontiguousarray(values.swapaxes(1, 2)).reshape(count, steps, -1)
    return moments(looks, share[:, None] + 1e-30)


def delays(response: Samples, spacing: float) -> tuple[Array, Array]:
    """The mean delay and rms spread (n,), in samples, of a response (n, times, subcarriers).

    Its subcarriers are `spacing` cycles a sample apart, in two halves around a gap at 0 Hz.
    """
    halves = response.reshape(len(response), -1, response.shape[2] // 2)
    centre, width = moments(np.ascontiguousarray(halves.swapaxes(1, 2)))
    return -centre / spacing, width / spacing
