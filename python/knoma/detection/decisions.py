"""Conversions between symbols, scores, labels and LLRs. Bits are MSB first; positive means 1."""

import numpy as np

from .._base.arrays import Array, Floats, Labels, Samples, for_kernel
from ..bindings import core


def label_bits(num_points: int) -> Labels:
    """(points, bits): the bits of each label."""
    shifts = np.arange((num_points - 1).bit_length())[::-1]
    return ((np.arange(num_points)[:, None] >> shifts) & 1).astype(np.uint8)


def decide_symbols(
    points: Samples,
    symbols: Samples,
    variance: Array,
    priors: Floats | None,
    out: Array,
    soft: bool,
) -> None:
    """Writes the most probable label of each symbol (n, users), or if `soft` its posterior LLRs."""
    if soft:
        precision = 1 / variance.astype(np.float32)
        if precision.size > 1:
            precision = np.broadcast_to(precision, symbols.shape)
        precision = for_kernel(precision, np.float32).reshape(1, -1)
        priors = None if priors is None else for_kernel(priors, np.float32)
        core.symbol_llrs(points, for_kernel(symbols, np.complex64), precision, priors, out)
    elif priors is None:
        core.nearest_labels(points, for_kernel(symbols, np.complex64), out)
    else:
        scores = llr_scores(priors, len(points))
        scores -= np.abs(symbols[:, None] - points[:, None]) ** 2 / variance[:, None]
        out[:] = decide_scores(scores, soft)


def decide_scores(scores: Floats, soft: bool) -> Array:
    """Log-probabilities (variables, points, P) -> labels (variables, P), or LLRs (..., bits)."""
    variables, num_points, problems = scores.shape
    if soft:
        llrs = np.empty((variables, problems, (num_points - 1).bit_length()), np.float32)
        core.score_llrs(for_kernel(scores, np.float32), llrs)
        return llrs
    labels = np.empty((variables, problems), np.uint8)
    core.best_labels(for_kernel(scores, np.float32), labels)
    return labels


def llr_scores(llrs: Floats, num_points: int) -> Floats:
    """LLRs (variables, P, bits) of independent bits -> log-probabilities (variables, points, P)."""
    return np.asarray(label_bits(num_points).astype(np.float32) @ llrs.swapaxes(1, 2))


def llr_moments(llrs: Floats, points: Samples) -> tuple[Samples, Floats]:
    """LLRs (..., bits) of independent bits -> the mean and variance (...) of their symbol."""
    scores = llrs @ label_bits(len(points)).T.astype(np.float32)
    weights = np.exp(scores - scores.max(axis=-1, keepdims=True))
    weights /= weights.sum(axis=-1, keepdims=True)
    mean = weights @ points
    return mean, np.sum(weights * np.abs(points - mean[..., None]) ** 2, axis=-1)


def whole_symbols(values: Array) -> Array:
    """Labels (a, b) as they are, and LLRs (a, b, bits) as (a, b) items, which copy far faster."""
    return values if values.ndim == 2 else values.view(f"V{4 * values.shape[2]}")[..., 0]
