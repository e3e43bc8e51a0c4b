"""A batch of received blocks with all that the receiver knows about them, checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import (
    Array,
    Floats,
    Samples,
    block_rows,
    check_bounded,
    for_kernel,
    numeric_array,
)
from .._base.checks import finite_number
from ..patterns import Scheme

# Keeps scores finite when the caller says that there is no noise.
SMALLEST_VARIANCE = 1e-12
LARGEST_VARIANCE = 1e18
# A prior this strong is already certain, and a larger one would cost the result its precision.
LARGEST_PRIOR = 60.0


@dataclass(frozen=True)
class Observation:
    """y = diag(re_gains) · (G ∘ gains) · diag(user_gains · weights) · x + noise.

    A first axis of b has length n, or 1 if all blocks share the values. None means all ones.
    """

    y: Samples  # (n, REs)
    noise_var: Floats  # (b, 1)
    user_gains: Samples | None = None  # (b, users)
    re_gains: Samples | None = None  # (b, REs)
    gains: Samples | None = None  # (b, REs, users)
    priors: Floats | None = None  # (n, users, bits), LLRs

    def weighted(self, weights: Samples) -> Samples:
        """(b, users): the scheme's weights times `user_gains`."""
        return weights[None] if self.user_gains is None else weights * self.user_gains

    def channel(self) -> tuple[Any, dict[str, Any]]:
        """The noise variance and the keywords of the gains, as `Detector.llr` takes them."""
        noise_var = self.noise_var.item() if len(self.noise_var) == 1 else self.noise_var[:, 0]
        gains = {name: getattr(self, name) for name in ("user_gains", "re_gains", "gains")}
        return noise_var, {k: v[0] if len(v) == 1 else v for k, v in gains.items() if v is not None}

    def part(self, blocks: slice | Array) -> "Observation":
        """The same for some of the blocks."""

        def cut(array: Any) -> Any:
            return array if array is None or len(array) == 1 else array[blocks]

        known = (self.noise_var, self.user_gains, self.re_gains, self.gains, self.priors)
        return Observation(self.y[blocks], *map(cut, known))


def _gains(
    name: str, values: ArrayLike | None, shape: tuple[int, ...], blocks: int
) -> Samples | None:
    if values is None:
        return None
    gains = for_kernel(numeric_array(name, values), np.complex64)
    if gains.shape not in (shape, (1, *shape), (blocks, *shape)):
        raise ValueError(
            f"{name} has shape {gains.shape}, but needs {shape}, or {(blocks, *shape)} with a "
            "first axis to change from block to block"
        )
    check_bounded(name, gains)
    return gains.reshape(-1, *shape)


def _noise_variances(values: ArrayLike, blocks: int) -> Floats:
    if isinstance(values, np.ndarray | list | tuple) and np.ndim(values):
        variances = numeric_array("noise_var", values)
        if variances.shape != (blocks,) or np.iscomplexobj(variances):
            raise ValueError(
                f"noise_var has shape {variances.shape}; give one real number, or one for each of "
                f"the {blocks} blocks"
            )
        for extreme in (variances.min(initial=0), variances.max(initial=0)):
            finite_number("noise_var", float(extreme), minimum=0)
    else:
        variances = np.array([finite_number("noise_var", values, minimum=0)])
    bounded = np.minimum(np.maximum(variances, SMALLEST_VARIANCE), LARGEST_VARIANCE)
    return np.asarray(bounded, np.float32)[:, None]


def _priors(values: ArrayLike | None, shape: tuple[int, ...]) -> Floats | None:
    if values is None:
        return None
    priors = numeric_array("priors", values)
    if priors.shape != shape or np.iscomplexobj(priors):
        raise ValueError(
            f"priors is {priors.dtype} of shape {priors.shape}, but needs real LLRs, {shape}"
        )
    priors = for_kernel(np.clip(priors, -LARGEST_PRIOR, LARGEST_PRIOR), np.float32)
    check_bounded("priors", priors)
    return priors


def checked_observation(
    scheme: Scheme,
    y: ArrayLike,
    noise_var: ArrayLike,
    user_gains: ArrayLike | None,
    re_gains: ArrayLike | None,
    gains: ArrayLike | None,
    priors: ArrayLike | None,
) -> Observation:
    blocks = for_kernel(block_rows("y", y, scheme.num_res, "REs"), np.complex64)
    check_bounded("y", blocks)
    count, users, res = len(blocks), scheme.num_users, scheme.num_res
    return Observation(
        blocks,
        _noise_variances(noise_var, count),
        _gains("user_gains", user_gains, (users,), count),
        _gains("re_gains", re_gains, (res,), count),
        _gains("gains", gains, (res, users), count),
        _priors(priors, (count, users, scheme.bits_per_symbol)),
    )
