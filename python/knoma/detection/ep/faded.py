"""`ep` and `lmmse` when a block's REs have unequal gains. Arrays have one block in each column.

Each variable has its own variance here. A fade also leaves several sets of symbols that fit almost
equally well. EP settles on one of them and forgets the rest, so its last pass is far too sure. The
result is therefore a mixture: of that pass, of a second run that looks for the best rival, and of
the first passes, which have not yet chosen.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from ..._base.arrays import Array, Floats, Samples, for_kernel
from ..decisions import label_bits
from ..inner.systems import REAL_VARIANCE_SCALE
from ..observation import LARGEST_PRIOR
from .denoisers import Denoiser, GaussianDenoiser
from .faded_filter import FadedFilter, block_mean
from .passes import LEAST_VARIANCE, STEP, believable
from .spectrum import Spectrum

_MOST_STEPS = 8  # of conjugate gradients in a pass; most passes need under half
_LINEAR_STEPS = 2  # for each of `lmmse`'s iterations
# A posterior no sharper than its estimate would ask for a site of infinite variance.
_LEAST_GAIN = np.float32(0.05)
# In standard deviations from the posterior mean. Only input that fits no symbols gets there.
_FARTHEST_SITE = np.float32(30)
_OPEN_PASSES = 3  # up to here, EP has not settled
# The open passes stand for the rivals that were not found. These matter most in a small block, and
# in one that is left in doubt, so their share is 4 / (7 + REs), or 6 times the block's implied
# error rate up to 0.15. Fitted on patterns of 3 to 729 REs; benchmarks/calibration.py has others.
_OPEN_WEIGHT, _OPEN_RES = 4, 7
_DOUBT_WEIGHT, _MOST_FOR_DOUBT = 6, 0.15
# Runs that differ in many bits differ in several places, and each run may be right in some.
_BITS_A_PLACE = 4
_LARGEST_LLR = 600  # whose odds fit double precision

_Estimate = tuple[Samples, Floats]  # of each variable without its own prior, and its variance


class FadedBlocks:
    """A batch: `y` (rows, n), `noise` (1, n) and `gains` (rows, n or 1). n is a multiple of 16."""

    def __init__(
        self, spectrum: Spectrum, y: Samples, noise: Floats, gains: Samples, denoiser: Denoiser
    ) -> None:
        self._filter, self._rows = FadedFilter(spectrum, y, noise, gains), spectrum.rows()
        self._denoiser, self._noise = denoiser, noise
        self._is_real = spectrum.is_real and denoiser.is_real
        self._scale = REAL_VARIANCE_SCALE if self._is_real else 1
        mean, variance = denoiser.prior()
        shape = (spectrum.shape[1], y.shape[1])
        self._mean = for_kernel(np.broadcast_to(mean, shape), np.complex64)
        variance = np.maximum(self._scale * variance, LEAST_VARIANCE)
        self._variance = for_kernel(np.broadcast_to(variance, shape), np.float32)

    def detect(
        self,
        passes: int,
        priors: Floats | None,
        denoiser_given: Callable[[Floats], Denoiser],
        out: Array,
        soft: bool,
        bits: int,
    ) -> None:
        """As `Engine.detect`. `denoiser_given` builds this batch's denoiser for other priors."""
        denoiser = self._denoiser
        if isinstance(denoiser, GaussianDenoiser):  # its sites would never change
            steps = _LINEAR_STEPS * passes
            shift, seen_var = self._filter(self._mean, self._variance, steps, np.float32(1e-8))
            denoiser.decide(self._mean + shift, seen_var, out, soft)
            return
        run = self._passes(self._mean, self._variance)
        if denoiser.is_linear:
            denoiser.decide(*next(islice(run, passes - 1, None)), out, soft)
            return
        early = list(islice(run, min(passes, _OPEN_PASSES)))
        if passes <= _OPEN_PASSES:
            denoiser.decide(*early[-1], out, soft)
            return
        last = next(islice(run, passes - _OPEN_PASSES - 1, None))
        rival = next(islice(self._rival_passes(early[0], last), passes * 2 // 3 - 1, None))

        parts = (last, rival, *early) if soft else (last, rival)
        results = np.empty((len(parts), *out.shape), out.dtype)
        for estimate, result in zip(parts, results, strict=True):
            denoiser.decide(*estimate, result, soft)
        runs = results[:2] > 0 if soft else label_bits(1 << bits)[results]
        scores = np.array([self._score(run, priors, denoiser_given) for run in runs])
        if soft:
            res = self._rows.eigenvalues.size * self._noise.size // len(out)
            out[:] = _mixture(results, _shares(results, scores, res, priors))
        else:  # the likelier run as a whole, which makes the fewest wrong blocks
            out[:] = results[scores.argmax(axis=0), np.arange(len(out))]

    def _passes(self, mean: Samples, variance: Floats) -> Iterator[_Estimate]:
        """EP from these sites, without end."""
        while True:
            shift, seen_var = self._filter(mean, variance, _MOST_STEPS)
            if self._is_real:
                shift.imag = 0
            # A shift's power should be the sum of both variances. What exceeds that by more than a
            # standard deviation is noise that was missed.
            surprise = self._scale * block_mean(np.abs(shift) ** 2 / (variance + seen_var))
            seen = mean + shift
            surprise -= (self._scale / len(shift)) ** 0.5
            seen_var *= np.clip(surprise, 1, 1e12)
            yield seen, seen_var
            mean, variance = self._sites(seen, seen_var, mean, variance)

    def _sites(self, seen: Samples, seen_var: Floats, mean: Samples, variance: Floats) -> _Estimate:
        """A damped step to the Gaussians that, with these estimates, give the posteriors' moments.

        The variances match on average among those who share REs, which is steadier than singly.
        """
        given = seen_var / self._scale if self._denoiser.is_linear else seen_var  # see `propagate`
        posterior_mean, posterior_var = self._denoiser.posterior(seen, given)
        posterior_var = self._scale * posterior_var
        seen_var = believable(seen, seen_var, posterior_mean, posterior_var, self._scale)
        gained = np.maximum(1 - self._nearby(posterior_var / seen_var), _LEAST_GAIN)
        wanted = self._nearby(posterior_var) / gained
        beyond = (posterior_mean - seen) * (wanted / seen_var)
        reach = _FARTHEST_SITE * np.sqrt(wanted) + LEAST_VARIANCE
        beyond *= reach / np.maximum(np.abs(beyond), reach)
        return (
            mean + STEP * (posterior_mean + beyond - mean),
            np.maximum(variance + STEP * (wanted - variance), LEAST_VARIANCE),
        )

    def _nearby(self, values: Floats) -> Floats:
        return self._rows.over_rows(self._rows.over_variables(values))

    def _rival_passes(self, first: _Estimate, last: _Estimate) -> Iterator[_Estimate]:
        """EP from the mirror image of the last pass's symbols in the linear estimate.

        The linear filter cannot tell the two apart, since its posterior is symmetric.
        """
        trust = self._variance / (self._variance + first[1])
        linear = self._mean + trust * (first[0] - self._mean)
        return self._passes(2 * linear - self._denoiser.posterior(*last)[0], self._variance / 2)

    def _score(
        self, bits: Array, priors: Floats | None, denoiser_given: Callable[[Floats], Denoiser]
    ) -> Array:
        """The log-probability (blocks,) of these bits (blocks, users, bits), up to a constant."""
        certain = np.where(bits, np.float32(LARGEST_PRIOR), np.float32(-LARGEST_PRIOR))
        misses = np.abs(self._filter.residual(denoiser_given(certain).prior()[0])).astype(float)
        score = -(misses**2 / self._noise).reshape(-1, len(bits)).sum(axis=0)
        return np.asarray(score if priors is None else score + (priors * bits).sum(axis=(1, 2)))


def _shares(llrs: Floats, scores: Array, res: int, priors: Floats | None) -> Array:
    """Of each part in the mixture (parts, blocks): the two runs, with `scores`, then the open."""
    runs = llrs[:2]
    places = np.sum((runs[0] > 0) != (runs[1] > 0), axis=(1, 2)) / _BITS_A_PLACE
    chances = np.exp((scores - scores.max(axis=0)) / np.maximum(places, 1))
    chances /= chances.sum(axis=0)
    odds = np.exp(-np.abs(runs))
    doubt = np.sum(chances * np.mean(odds / (1 + odds), axis=(2, 3)), axis=0)
    share = np.maximum(
        _OPEN_WEIGHT / (_OPEN_RES + res), np.minimum(_DOUBT_WEIGHT * doubt, _MOST_FOR_DOUBT)
    )
    if priors is not None:  # they rule rivals out; this is a bit's rms deviation under its prior
        share *= np.sqrt(np.mean(np.cosh(priors / 2) ** -2, axis=(1, 2)))
    return np.vstack([(1 - share) * chances, *[share / _OPEN_PASSES] * _OPEN_PASSES])


def _mixture(llrs: Floats, weights: Array) -> Array:
    """LLRs (parts, blocks, users, bits) -> those of their mean with `weights` (parts, blocks)."""
    odds = np.exp(np.clip(llrs, -_LARGEST_LLR, _LARGEST_LLR), dtype=float)
    zeros = weights[:, :, None, None] / (1 + odds)
    return np.asarray(np.log((zeros * odds).sum(axis=0) / zeros.sum(axis=0)))
