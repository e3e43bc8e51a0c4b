"""The linear MMSE fit of each user's model to its pilots.

On symbol t and subcarrier f, a user's gain is Σ θ[l, p] · c_l(t) · b_p(f), apart from its CFO. The
functions c and b are those of its Doppler spectrum and delay profiles, and the weights θ are
independent, with the variances Λ of those. With pilots z = Φ·θ + noise of variances N,

    (Λ⁻¹ + Φᴴ·N⁻¹·Φ) · θ = Φᴴ·N⁻¹·z.

The matrix is the curvature of the log-likelihood, and its inverse the covariance of θ's error.
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ..phy.ofdm import ramp, turn
from .activity import Activity
from .format import UplinkFormat
from .models import MOST_WEIGHTS, Models, Shapes
from .statistics import power

# A weight is estimated if pilots and known data together would show it at this SNR.
_WEAKEST_WEIGHT = 1
_HIGHEST_SNR = 100  # on an RE; weights that only show beyond it gain no packet
_MOST_FOR_NUMPY = 8  # weights; beyond that a loop over LAPACK's Cholesky is quicker


class Basis(NamedTuple):
    """The first axis counts users. Weight i belongs to time function `times[i]`, and so on.

    The time functions are those of the user's Doppler spectrum, without the CFO.
    """

    in_frequency: Samples  # (users, functions, subcarriers), with the delays
    times: Array  # (users, weights)
    frequencies: Array
    is_kept: Array  # False where a user with fewer weights is only filled up
    variances: Floats
    left_out: Floats  # (users,): the variance of all other weights


class Fit(NamedTuple):
    """The first axis counts users."""

    models: Models
    basis: Basis
    evidence: Samples  # (users, weights, 1): Φᴴ·N⁻¹·z
    curvature: Samples  # (users, weights, weights)
    weights: Samples  # (users, weights, 1)
    errors: Floats  # (users, weights): their variances
    misses: Samples  # (users, pilots): z − Φ·θ
    noise: Floats  # (users, pilots): N

    def part(self, rows: Array) -> "Fit":
        basis = Basis._make(column[rows] for column in self.basis)
        return Fit._make([self.models.part(rows), basis, *(column[rows] for column in self[2:])])

    def log_likelihoods(self) -> Array:
        """Of each user's model, with its weights integrated out."""
        variances = self.basis.variances
        sizes = np.sqrt(variances)
        logs = np.linalg.slogdet(self.curvature * sizes[:, None] * sizes[..., None])[1]
        by_pilots = np.sum(power(self.misses) / self.noise + np.log(self.noise), axis=1)
        return np.asarray(-logs - by_pilots - np.sum(power(self.weights[..., 0]) / variances, 1))


class PilotFitter:
    def __init__(self, slots: UplinkFormat, shapes: Shapes) -> None:
        self._slots, self._in_time, self._in_frequency = slots, shapes.in_time, shapes.in_frequency
        # Of a user's pilots and data, counted in pilots.
        self._energy = slots.pilots.shape[1] + slots.blocks * float(
            power(slots.columns).sum(1).mean()
        )

    def __call__(self, activity: Activity, models: Models) -> Fit:
        slots, users = self._slots, activity.users
        basis, rows = self._basis(models, activity.noise_var), np.arange(len(users))[:, None]
        # (users, weights, pilots), which is Φ transposed
        design = basis.in_frequency[rows, :, slots.pilot_places[users]][rows, :, basis.frequencies]
        in_time = self._in_time.functions[:, : basis.times.max() + 1]
        design *= in_time[models.spectrum[:, None], :, slots.pilot_symbols[users]][
            rows, :, basis.times
        ]
        pilots = activity.pilots * turn(-models.cfo[:, None] * slots.pilot_times[users])
        noise = activity.pilot_noise + models.unexplained[:, None]
        matched = design.conj() * (1 / noise[:, None])
        curvature = matched @ design.swapaxes(1, 2)
        np.einsum("uii->ui", curvature)[:] += 1 / basis.variances
        evidence = matched @ pilots[..., None]
        weights, errors = solved(curvature, evidence)
        misses = pilots - (weights.swapaxes(1, 2) @ design)[:, 0]
        return Fit(models, basis, evidence, curvature, weights, errors, misses, noise)

    def _basis(self, models: Models, noise_var: float) -> Basis:
        """Each user gets the products of functions that are strong enough to be seen."""
        ofdm, rows = self._slots.ofdm, np.arange(len(models.cfo))[:, None]
        total = models.powers.sum(axis=1, keepdims=True)
        weakest = (noise_var + total / _HIGHEST_SNR) * np.float32(_WEAKEST_WEIGHT / self._energy)
        by_cluster = self._in_frequency.variances[models.profiles] * models.powers[..., None]
        chosen, by_frequency = _strongest(by_cluster, weakest)
        clusters, functions = np.unravel_index(chosen, by_cluster.shape[1:])
        products = self._in_time.variances[models.spectrum, :, None] * by_frequency[:, None]
        chosen, variances = _strongest(products, weakest)
        times, frequencies = np.unravel_index(chosen, products.shape[1:])

        used, steps = slice(frequencies.max() + 1), -models.delays / ofdm.size
        waves = ramp(-ofdm.edge * steps, steps, 2 * ofdm.edge + 1).take(
            ofdm.carriers + ofdm.edge, 2
        )
        profiles = models.profiles[rows, clusters[:, used]]
        in_frequency = waves[rows, clusters[:, used]]
        in_frequency *= self._in_frequency.functions[profiles, functions[:, used]]
        return Basis(
            in_frequency,
            times,
            frequencies,
            variances > 0,
            variances + np.float32(1e-12) * variances[:, :1],  # the filling stays at 0
            np.maximum(total[:, 0] - variances.sum(axis=1), 0),
        )


def _strongest(variances: Floats, weakest: Floats) -> tuple[Array, Floats]:
    """Each user's flat indices and variances, falling, and both 0 after the last strong one."""
    flat = variances.reshape(len(variances), -1)
    weakest = np.minimum(weakest, flat.max(axis=1, keepdims=True))
    count = min(np.count_nonzero(flat >= weakest, axis=1).max(), MOST_WEIGHTS)
    order = np.argsort(-flat, axis=1, kind="stable")[:, :count]
    values = np.take_along_axis(flat, order, axis=1)
    return order * (values >= weakest), values * (values >= weakest)


def solved(curvature: Samples, gradient: Samples) -> tuple[Samples, Floats]:
    """curvature⁻¹ · gradient, and the diagonal of curvature⁻¹, for each user."""
    from scipy.linalg import lapack

    if curvature.shape[1] > _MOST_FOR_NUMPY:
        roots = np.empty_like(curvature)  # rootᴴ · root is the inverse
        for root, matrix in zip(roots, curvature, strict=True):
            factor, has_failed = lapack.cpotrf(matrix, lower=True)
            if has_failed:  # single precision was not enough
                break
            root[:] = lapack.ctrtri(factor, lower=True, overwrite_c=True)[0]
        else:
            steps = (roots @ gradient).conj().swapaxes(1, 2) @ roots
            return steps.conj().swapaxes(1, 2), power(roots).sum(axis=1)
    inverse: Array = np.linalg.inv(curvature)
    return inverse @ gradient, np.abs(np.einsum("uii->ui", inverse))
