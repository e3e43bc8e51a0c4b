"""Which cases have an exact bit error rate, and what it is."""

import numpy as np

from .._base.arrays import Array, finite_array
from ..analysis.error_rate import theory_ber
from ..patterns import Pattern, Scheme
from .case import Case

_QUADRATURE_NODES = 96


def has_theory(case: Case) -> bool:
    """Whether each user ends up alone in Gaussian noise. It builds no scheme and no detector."""
    if case.is_radio or case.is_coded or case.constellation not in ("bpsk", "qpsk"):
        return False
    pattern, (kind, options) = Pattern(case.pattern), case.channel_options()
    return is_zero_forcing(case, pattern) and (
        kind in ("awgn", "uplink") or ("gains" not in options and _has_one_re_a_user(pattern))
    )


def user_bit_error_rates(case: Case, scheme: Scheme, snr_db: float) -> Array:
    """(users,): the exact rates of a case that `has_theory`."""
    gains = scheme.pattern.snr_gains * np.abs(scheme.weights.astype(complex)) ** 2
    kind, options = case.channel_options()
    if kind == "uplink":
        gains = gains * np.abs(finite_array("gains", options.get("gains", [1]))) ** 2
    if kind == "awgn" or options["fading"] == "fixed":
        return theory_ber(snr_db, gains, case.constellation)
    distinct, places = np.unique(gains, return_inverse=True)
    bit_snrs = distinct * 10 ** (snr_db / 10) / scheme.bits_per_symbol
    return np.asarray(_faded_ber(bit_snrs, options.get("k_factor", 0))[places])


def _faded_ber(bit_snrs: Array, k_factor: float) -> Array:
    """The mean of Q(√(2γ)) where γ is Rician with the means `bit_snrs`."""
    if k_factor == 0:
        # (1 - √(γ / (1 + γ))) / 2, without the cancellation at high SNR.
        return np.asarray(0.5 / (1 + bit_snrs + np.sqrt(bit_snrs * (1 + bit_snrs))))
    # Craig's form of Q makes the mean an integral of γ's moment-generating function.
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(_QUADRATURE_NODES)
    total = np.zeros(len(bit_snrs))
    for node, weight in zip(nodes, weights, strict=True):
        scale = (1 + k_factor) * np.sin((node + 1) * np.pi / 4) ** 2
        share = bit_snrs / (scale + bit_snrs)
        total += weight * scale / (scale + bit_snrs) * np.exp(-k_factor * share)
    return total / 4


def is_zero_forcing(case: Case, pattern: Pattern) -> bool:
    factors = pattern.factors
    if any(factor.combiner is None for factor in factors):
        return False
    method, options = case.detector_options()
    if method == "recursive" and not (options.get("cancel") or options.get("search_all")):
        return True
    # Where users are orthogonal, the combiner loses nothing and these decide as it does.
    orthogonal = np.allclose(pattern.snr_gains / pattern.user_energies, 1)
    return bool(orthogonal) and method in ("ml", "sic", "lmmse")


def _has_one_re_a_user(pattern: Pattern) -> bool:
    return all(np.count_nonzero(f.matrix) == f.matrix.shape[1] for f in pattern.factors)
