"""A batch of received blocks with all that the receiver knows about them, checked."""

from collections.abc import Sequence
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
from .._base.checks import MOST_ANTENNAS, brief, finite_number
from ..patterns import Scheme

# Keeps scores finite when the caller says that there is no noise.
SMALLEST_VARIANCE = 1e-12
LARGEST_VARIANCE = 1e18
# A prior this strong is already certain, and a larger one would cost the result its precision.
LARGEST_PRIOR = 60.0
_NO_ANTENNAS = "; for several antennas, y needs a first axis for them too"


@dataclass(frozen=True)
class Observation:
    """y = diag(re_gains) · (G ∘ gains) · diag(user_gains · weights) · x + noise.

    A first axis of b has length n, or 1 if all blocks share the values. None means all ones.

    With `antenna_gains`, the REs are those of one antenna after another, and each antenna's copy
    of G has that antenna's gains on its columns.
    """

    y: Samples  # (n, REs)
    noise_var: Floats  # (b, 1)
    user_gains: Samples | None = None  # (b, users)
    re_gains: Samples | None = None  # (b, REs)
    gains: Samples | None = None  # (b, REs, users)
    priors: Floats | None = None  # (n, users, bits), LLRs
    antenna_gains: Samples | None = None  # (b, antennas, users)

    @property
    def received(self) -> Samples:
        """`y`, as `Detector.llr` takes it."""
        return self.y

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
        return type(self)(self.y[blocks], *map(cut, (*known, self.antenna_gains)))


class AntennaObservation(Observation):
    """Several antennas, as the caller gave them. No engine takes it: see `antennas.py`.

    `y`, `noise_var` and the three gains have a second axis for the antennas, or of 1 if all
    antennas share the values.
    """

    @property
    def received(self) -> Samples:
        return self.y.swapaxes(0, 1)

    def channel(self) -> tuple[Any, dict[str, Any]]:
        def by_antenna(values: Array) -> Array:
            values = values.swapaxes(0, 1)
            values = np.broadcast_to(values, (self.y.shape[1], *values.shape[1:]))
            return values[:, 0] if values.shape[1] == 1 else values

        gains = {name: getattr(self, name) for name in ("user_gains", "re_gains", "gains")}
        known = {name: by_antenna(values) for name, values in gains.items() if values is not None}
        return by_antenna(self.noise_var), known


def _gains(
    name: str, values: ArrayLike | None, shape: tuple[int, ...], blocks: int
) -> Samples | None:
    if values is None:
        return None
    gains = for_kernel(numeric_array(name, values), np.complex64)
    if gains.shape not in (shape, (1, *shape), (blocks, *shape)):
        has_more = gains.ndim > len(shape) and len(gains) <= MOST_ANTENNAS
        raise ValueError(
            f"{name} has shape {gains.shape}, but needs {shape}, or {(blocks, *shape)} with a "
            f"first axis to change from block to block{_NO_ANTENNAS * has_more}"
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


def _check_equal_lengths(antennas: Sequence[object]) -> None:
    lengths = [len(y) for y in antennas if isinstance(y, np.ndarray) and y.ndim == 2]
    if len(set(lengths)) > 1:
        raise ValueError(
            f"the antennas of y have unequal lengths: {brief(lengths)[1:-1]}; give each the same "
            "number of blocks"
        )


def _antenna_blocks(y: Array, res: int) -> Samples:
    """(antennas, n, REs), checked."""
    shape = f"y has shape {y.shape}"
    needed = f"(antennas, n, {res}), with 1 to {MOST_ANTENNAS} antennas"
    if y.shape[2] != res:
        cause = "looks transposed" if res in y.shape else f"has no blocks of {res} REs"
        raise ValueError(f"{shape}, which {cause}; give {needed}")
    if len(y) > MOST_ANTENNAS >= y.shape[1]:
        raise ValueError(
            f"{shape}, which is too many antennas or is transposed; give {needed}, as "
            "y.swapaxes(0, 1) would be"
        )
    if not 1 <= len(y) <= MOST_ANTENNAS:
        cause = "too many antennas" if len(y) else "no antenna"
        raise ValueError(f"{shape}, which is {cause}; give {needed}")
    blocks = for_kernel(y, np.complex64)
    check_bounded("y", blocks)
    return blocks


def _by_antenna(name: str, values: Array, shape: tuple[int, ...], y: Samples) -> Array:
    """Values of this `shape` for the antennas and blocks of y -> (b, 1 or antennas, *shape)."""
    antennas, blocks, _ = y.shape
    if values.shape == shape:
        return values[None, None]
    if values.shape in ((1, *shape), (antennas, *shape)):
        return values[None]
    if values.shape in [(a, b, *shape) for a in (1, antennas) for b in (1, blocks)]:
        return values.swapaxes(0, 1)
    each, changing = (antennas, *shape), (antennas, blocks, *shape)
    is_transposed = sorted(values.shape) in (sorted(each), sorted(changing))
    cause = "which looks transposed: it" if is_transposed else "but"
    raise ValueError(
        f"{name} has shape {values.shape}, {cause} needs {each} for the {antennas} antennas of y, "
        f"or {changing} to change from block to block, or {shape or 'one number'} for all alike"
    )


def _antenna_gains(
    name: str, values: ArrayLike | None, shape: tuple[int, ...], y: Samples
) -> Samples | None:
    if values is None:
        return None
    given = numeric_array(name, values)
    own = _by_antenna(name, given, shape, y).swapaxes(0, 1)
    if len(own) > 1 and own.strides[0] == 0:  # one antenna's values, broadcast
        own = own[:1]
    gains = for_kernel(own, np.complex64)
    check_bounded(name, gains)
    return gains.swapaxes(0, 1)


def _antenna_variances(values: ArrayLike, y: Samples) -> Floats:
    if not isinstance(values, np.ndarray | list | tuple):
        return _noise_variances(values, 1)
    variances = _by_antenna("noise_var", numeric_array("noise_var", values), (), y)
    if np.iscomplexobj(variances):
        raise ValueError("noise_var is complex; give real variances")
    return _noise_variances(variances.ravel(), variances.size).reshape(variances.shape)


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
    """`y` is (n, REs), or (antennas, n, REs)."""
    if isinstance(y, list | tuple):
        _check_equal_lengths(y)
    y, users, res = numeric_array("y", y), scheme.num_users, scheme.num_res
    if y.ndim == 3:
        y = _antenna_blocks(y, res)
        noise = _antenna_variances(noise_var, y)
        known = (
            _antenna_gains("user_gains", user_gains, (users,), y),
            _antenna_gains("re_gains", re_gains, (res,), y),
            _antenna_gains("gains", gains, (res, users), y),
        )
        prior_llrs = _priors(priors, (y.shape[1], users, scheme.bits_per_symbol))
        if len(y) > 1:
            return AntennaObservation(y.swapaxes(0, 1), noise, *known, prior_llrs)
        one, two, three = (None if values is None else values[:, 0] for values in known)
        return Observation(y[0], noise, one, two, three, prior_llrs)
    blocks = for_kernel(block_rows("y", y, res, "REs"), np.complex64)
    check_bounded("y", blocks)
    count = len(blocks)
    return Observation(
        blocks,
        _noise_variances(noise_var, count),
        _gains("user_gains", user_gains, (users,), count),
        _gains("re_gains", re_gains, (res,), count),
        _gains("gains", gains, (res, users), count),
        _priors(priors, (count, users, scheme.bits_per_symbol)),
    )
