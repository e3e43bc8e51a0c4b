"""Where a frame's paths lie: the power at each delay, by sparse Bayesian learning.

Looks at the channel have the covariance C = Σ p[d]·a[d]·a[d]ᴴ + σ²I, where a[d] is the response of
the delay d. For looks with the mean outer product S, the likelihood peaks where aᴴC⁻¹SC⁻¹a equals
aᴴC⁻¹a, so each pass multiplies p[d] by their ratio. The pilots last the whole frame, but cannot
tell delays apart that differ by the FFT's size over their spacing. Looks at all subcarriers can.
The two kinds' terms add up.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Samples
from ..phy.ofdm import turn
from .format import DownlinkFormat

_OVERSAMPLING = 2.5  # delays in one resolution cell
# Passes with all subcarriers alone, which rule out the pilots' aliases, and then with both kinds.
_FIRST_PASSES, _JOINT_PASSES = 2, 3
# More looks of one kind would only slow down the passes that heed the other.
_MOST_LOOKS = 8
_RANGE = 1e-9  # the least noise, as a share of the power, so that C always has an inverse
_LEAST_SNR = 1  # fitting a weaker function adds about as much error as leaving it out


class Looks(NamedTuple):
    """Noisy copies of the channel, far enough apart in time to differ."""

    values: Array  # (looks, subcarriers)
    weights: Array  # (looks,): inverse variances


class _Basis:
    """Orthonormal `vectors` (subcarriers, n) that span all delays, whose `atoms` are (n, delays).

    The subcarriers are symmetric about 0 Hz, so the atoms are real, which saves most of the work.
    """

    def __init__(self, frequencies: Array, delays: Array) -> None:
        waves = turn(-np.outer(frequencies, delays)).astype(complex)
        powers, vectors = np.linalg.eigh((waves.conj().T @ waves).real)
        kept = powers > 1e-7 * powers[-1]
        self.vectors = waves @ (vectors[:, kept] / np.sqrt(powers[kept]))
        self.atoms = np.ascontiguousarray((vectors[:, kept] * np.sqrt(powers[kept])).T)


@lru_cache(maxsize=4)
def _bases(frames: DownlinkFormat) -> tuple[_Basis, _Basis]:
    ofdm = frames.ofdm
    # A path that was in a fade when the FFT window was placed may lie outside the prefix.
    margin = max(ofdm.prefix / 4, 3)
    span, frequencies = ofdm.prefix + 2 * margin, ofdm.carriers / ofdm.size
    count = int(_OVERSAMPLING * span * len(frequencies) / ofdm.size)
    delays = np.linspace(0, span, count) - margin
    return _Basis(frequencies, delays), _Basis(frequencies[frames.pilot_places], delays)


def frequency_functions(
    frames: DownlinkFormat, dense: Looks, pilots: Looks, energy: float
) -> tuple[Samples, float]:
    """Functions (subcarriers, n) whose weights have a variance of 1, and the power left out.

    `energy` is the sum of the inverse variances of all that is known on one subcarrier, for each
    of the channel's degrees of freedom in time.
    """
    kinds, mean_power = [], 1e-30
    for basis, (values, weights) in zip(_bases(frames), (dense, pilots), strict=True):
        total = weights.sum() + 1e-30
        seen = (values.conj() @ basis.vectors) * np.sqrt(weights / total)[:, None]
        seen = np.r_[seen.real, seen.imag]
        count = min(total**2 / (weights @ weights + 1e-60), _MOST_LOOKS)
        noise = len(weights) / total
        kinds.append(
            (basis.atoms, np.linalg.qr(seen, "r") if len(seen) > 99 else seen, noise, count)
        )
        mean_power = max(mean_power, np.sum(seen**2) / values.shape[1])

    everywhere = _bases(frames)[0]
    powers = np.full(everywhere.atoms.shape[1], mean_power / everywhere.atoms.shape[1])
    for used in [kinds[:1]] * _FIRST_PASSES + [kinds] * _JOINT_PASSES:
        found, expected = 0.0, 1e-60
        for atoms, seen, noise, count in used:
            covariance = (atoms * powers) @ atoms.T
            floor = max(noise, _RANGE * covariance.trace())
            filters = np.linalg.inv(covariance + floor * np.eye(len(atoms))) @ atoms
            found += count * np.square(seen @ filters).sum(axis=0)
            expected += count * (atoms * filters).sum(axis=0)
        powers *= found / expected

    # Most delays are empty, and leaving them out makes the eigenvectors far cheaper.
    is_used = powers >= min(
        _LEAST_SNR / _OVERSAMPLING / (energy * len(dense.values.T)), powers.max()
    )
    paths = everywhere.atoms[:, is_used] * np.sqrt(powers[is_used])
    modes, strengths, _ = np.linalg.svd(paths, full_matrices=False)
    kept = strengths**2 * energy > _LEAST_SNR
    kept[0] = True
    functions = everywhere.vectors @ (modes[:, kept] * strengths[kept])
    left_out = powers.sum() - np.sum(strengths[kept] ** 2) / len(functions)
    # Against true channels, about half of that is paths. The rest is noise that passed for them.
    return functions.astype(np.complex64), max(float(left_out), 0) / 2
