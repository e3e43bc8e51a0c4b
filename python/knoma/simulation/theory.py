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
    if len(options.get("gains", ())) > pattern.num_users and case.antennas > 1:
        return False  # each antenna has gains of its own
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
        return theory_ber(snr_db, case.antennas * gains, case.constellation)
    distinct, places = np.unique(gains, return_inverse=True)
    bit_snrs = distinct * 10 ** (snr_db / 10) / scheme.bits_per_symbol
    rates = _faded_ber(bit_snrs, options.get("k_factor", 0), case.antennas, case.correlation)
    return np.asarray(rates[places])


def _faded_ber(bit_snrs: Array, k_factor: float, antennas: int, correlation: float) -> Array:
    """The mean of Q(√(2γ)), where γ sums the antennas' Rician SNRs with the means `bit_snrs`."""
    if k_factor == 0 and antennas == 1:
        # (1 - √(γ / (1 + γ))) / 2, without the cancellation at high SNR.
        return np.asarray(0.5 / (1 + bit_snrs + np.sqrt(bit_snrs * (1 + bit_snrs))))
    # Craig's form of Q makes the mean an integral of γ's moment-generating function.
    from scipy.special import roots_legendre

    # Along the eigenvectors of their correlation, the antennas are independent branches.
    steps = np.arange(antennas)
    scatter, branches = np.linalg.eigh(correlation ** np.abs(steps - steps[:, None]))
    scattered = np.maximum(scatter, 0)[:, None] * bit_snrs
    direct = k_factor * branches.sum(axis=0)[:, None] ** 2 * bit_snrs
    nodes, weights = roots_legendre(_QUADRATURE_NODES)
    total = np.zeros(len(bit_snrs))
    for node, weight in zip(nodes, weights, strict=True):
        scale = (1 + k_factor) * np.sin((node + 1) * np.pi / 4) ** 2
        spread = scale + scattered
        total += weight * np.prod(scale / spread * np.exp(-direct / spread), axis=0)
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
