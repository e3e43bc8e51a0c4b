"""Finds, when a detector is built, the errors that it would make even without noise."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, finite_array
from .._base.checks import brief
from .._base.errors import AdviceError, AdviceWarning
from ..patterns import Scheme
from ..patterns.codebooks import Codebook
from ..patterns.distance import differences
from ..patterns.groups import Groups
from ..patterns.pattern import kron_all, relative_codewords
from ..patterns.separability import separable
from .decisions import label_bits
from .engine import Engine
from .observation import SMALLEST_VARIANCE, Observation
from .options import Options

_ROUNDING = 2.0**-22  # four units of single precision
_TRIAL_SYMBOLS = 4096
_MOST_USERS_AT_ONCE = 64  # in one search for inputs that give the same signal
_CALLER = 5  # the stack level of whoever builds the detector
_OR_ALLOW = "or pass {allow_ambiguous} if a channel code or the channel's gains will separate them"


def check_rounding(scheme: Scheme) -> None:
    """Combiners amplify the rounding of the REs as they amplify noise."""
    amplification = 1.0
    for factor in scheme.pattern.factors:
        powers = np.sum(np.abs(factor.matrix) ** 2, axis=1)
        if factor.combiner is not None:
            amplification *= math.sqrt(np.max(np.abs(factor.combiner) ** 2 @ powers))
    if scheme.codebook is None:
        gap = np.abs(differences(scheme.points, 1e-9)[1:]).min()
    else:
        gap = scheme.codebook.std(axis=2).max(axis=0).min() / np.abs(scheme.codebook).max()
    gap *= np.abs(scheme.weights).min()
    if amplification * _ROUNDING > gap / 2:
        raise AdviceError(
            f"the users of {brief(scheme.pattern.text)} cannot be told apart in single precision: "
            f"its combiners amplify rounding {amplification:.1e} times",
            "use fewer or better conditioned factors, or pass {allow_ambiguous}",
            allow_ambiguous=True,
        )


def _is_separable(scheme: Scheme, weights: Array, level_by_level: bool = False) -> bool | None:
    """At these weights (users,). None means that the search is too large to say."""
    groups = Groups(scheme.pattern.factors)
    points, weights = scheme.points.astype(complex), weights[groups.users].astype(complex)
    verdict = separable(groups.searched, points, weights)
    if not verdict and not level_by_level and len(groups.searched) > 1:
        # A detector that sees all factors at once may succeed where a level alone cannot.
        small = len(groups.users) <= _MOST_USERS_AT_ONCE
        verdict = separable([kron_all(groups.searched, 2)], points, weights) if small else None
    return verdict


def _check_separable(scheme: Scheme, options: Options) -> None:
    if not Groups(scheme.pattern.factors).searched:
        return
    verdict = _is_separable(scheme, scheme.weights, options.method == "recursive")
    name = brief(scheme.pattern.text)
    if verdict is None:
        cause = f"{name} is too large to prove that its users can be told apart"
        remedy = "look for an error floor at high SNR, or pass {allow_ambiguous} to accept the risk"
        warnings.warn(AdviceWarning(cause, remedy, allow_ambiguous=True), stacklevel=_CALLER)
    elif not verdict:
        raise AdviceError(
            f"the users of {name} cannot be told apart with these weights: different symbols give "
            "the same noiseless signal",
            "use {weights}, " + _OR_ALLOW,
            weights="auto",
            allow_ambiguous=True,
        )


def _check_codebook(scheme: Scheme, book: Codebook) -> None:
    weights = scheme.weights[Groups(scheme.pattern.factors).users[:, 0]]
    if book.separable(weights) is False:
        raise AdviceError(
            "the users of the codebook cannot be told apart: different labels give the same "
            "noiseless signal",
            "use another codebook, " + _OR_ALLOW,
            allow_ambiguous=True,
        )


def _try_without_noise(
    scheme: Scheme, options: Options, engine: Engine, users: Array | None
) -> None:
    blocks = max(_TRIAL_SYMBOLS // scheme.num_users, 1)
    sent = np.random.default_rng(0).integers(len(scheme.points), size=(blocks, scheme.num_users))
    observation = Observation(scheme.modulate(sent), np.full((1, 1), SMALLEST_VARIANCE, np.float32))
    observation = observation.part(slice(max(engine.batch_blocks(observation), 1)))
    sent = sent[: len(observation.y), slice(None) if users is None else users]
    detected = np.empty(sent.shape, np.uint8)
    engine.detect(observation, detected, soft=False)
    llrs = np.empty((*sent.shape, scheme.bits_per_symbol), np.float32)
    engine.detect(observation, llrs, soft=True)
    soft_errors = np.any((llrs > 0) != label_bits(len(scheme.points))[sent], axis=2)
    if wrong := max(np.mean(detected != sent), soft_errors.mean()):
        cause = (
            f"{options} has an error floor on {brief(scheme.pattern.text)}: without noise its "
            f"labels or LLRs get {wrong:.1%} of the symbols wrong"
        )
        remedy = "use an exact search, " + _OR_ALLOW
        warnings.warn(AdviceWarning(cause, remedy, allow_ambiguous=True), stacklevel=_CALLER)


def check_for_floors(scheme: Scheme, options: Options, engine: Engine, users: Array | None) -> None:
    """Raises ValueError for a floor of the scheme, and warns of one of the detector."""
    check_rounding(scheme)
    if book := scheme.pattern.codebook:
        _check_codebook(scheme, book)
    else:
        _check_separable(scheme, options)
    if book or options.solver != "ml" or options.search_all:
        _try_without_noise(scheme, options, engine, users)


def gains_separate(scheme: Scheme, kind: str | None, gains: ArrayLike | None) -> bool:
    """Whether a kind of channel may tell apart users whom the weights do not.

    `gains` are one block's, if they are fixed, and None if they are random or unknown. A gain for
    each RE treats all users alike, and a pattern of invertible factors needs no help.
    """
    if kind not in ("uplink", "full") or not Groups(scheme.pattern.factors).searched:
        return False
    if gains is None:
        return True
    values = finite_array("gains", gains).astype(complex)
    shape = (scheme.num_res, scheme.num_users)[kind == "uplink" :]
    if values.shape != shape:
        raise ValueError(f"gains has shape {values.shape}, but the {kind} channel needs {shape}")
    if kind == "full":
        rows = values / values[:, :1] if values.all() else values
        if not np.allclose(rows, rows[0], rtol=1e-6, atol=0):
            return _separates_densely(scheme, values) is not False
        values = rows[0]  # a gain for each user, times one for each RE
    if not values.all():
        return False
    weights = scheme.weights * values
    if book := scheme.pattern.codebook:
        groups = np.unique(weights[Groups(scheme.pattern.factors).users], axis=1).T
        return all(book.separable(group) is not False for group in groups)
    return _is_separable(scheme, weights) is not False


def antennas_separate(scheme: Scheme, kind: str, gains: Array) -> bool:
    """As `gains_separate`, for the fixed gains (antennas, ...) of several antennas."""
    if any(gains_separate(scheme, kind, own) for own in gains):
        return True
    if not gains_separate(scheme, kind, None) or np.all(gains == gains[0]):
        return False
    shape = (len(gains), scheme.num_res, scheme.num_users)
    dense = np.broadcast_to(gains.reshape(len(gains), -1, scheme.num_users), shape)
    return _separates_densely(scheme, dense) is not False


def _separates_densely(scheme: Scheme, gains: Array) -> bool | None:
    """`gains` are (REs, users), with or without a first axis of antennas."""
    if scheme.num_users > _MOST_USERS_AT_ONCE:
        return None
    matrix, weights = scheme.pattern.matrix() * gains, scheme.weights.astype(complex)
    matrix = matrix.reshape(-1, scheme.num_users)
    if not matrix.any(axis=0).all():
        return False
    matrix = matrix[(heard := matrix.any(axis=1))]
    if scheme.codebook is None:
        return separable([matrix], scheme.points.astype(complex), weights[:, None])
    rows = np.flatnonzero(heard) % scheme.num_res
    codewords = matrix[:, :, None] * relative_codewords(scheme.pattern)[rows]
    return Codebook(codewords).separable(weights)
