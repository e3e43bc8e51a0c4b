"""The shapes that a user's Doppler spectrum and delay profile may have, from narrow to wide.

Each is flat within ± a half width, with a weak tail beyond, since real ones do not end sharply. A
gain with such a spectrum is a sum of a few functions with independent weights: the eigenvectors of
its correlation (a Karhunen–Loève expansion). They are real, because each spectrum is centred on 0.
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats

# A spectrum's width times the span that it is seen over, which is about its count of functions. The
# first holds only the error of a centre that was found from a dozen clean pilots or fifty noisy.
_PRODUCTS = (0.12, 0.3, 0.6, 1, 1.5, 2.2, 3.1, 4.4, 6.2, 8.5, 11.5, 15, 20, 26)
_TAIL_WIDTH = 2.5  # over the flat part's
_LONGEST_TAIL = 2  # functions on each side, so that wide spectra stay affordable
_WEAKEST = 1e-5  # of the power: the smallest eigenvalue kept


class Spectra(NamedTuple):
    """The first axis counts the spectra. Those with fewer functions are filled with zeros."""

    half_widths: Array  # in cycles for each unit of the axis
    functions: Floats  # (spectra, functions, places), each of mean square 1
    variances: Floats  # (spectra, functions), falling, with a sum of 1


def spectra(places: Array, widest: float, tail_share: float) -> Spectra:
    """For gains at these places of an axis, up to the first half width that reaches `widest`."""
    span = np.ptp(places) + np.diff(places).min()
    products = np.array(_PRODUCTS[: np.searchsorted(_PRODUCTS, 2 * widest * span) + 1])
    found = [_expansion(places / span, product, tail_share) for product in products]
    most = max(len(variances) for _, variances in found)
    functions = np.zeros((len(found), most, len(places)), np.float32)
    variances = np.zeros((len(found), most), np.float32)
    for index, (vectors, values) in enumerate(found):
        functions[index, : len(values)], variances[index, : len(values)] = vectors.T, values
    return Spectra(products / (2 * span), functions, variances)


def _expansion(places: Array, product: float, tail_share: float) -> tuple[Array, Array]:
    """From waves at the nodes of a quadrature, which are far fewer than the places."""
    from scipy.special import roots_legendre

    tail = min(_TAIL_WIDTH * product, product + 2 * _LONGEST_TAIL)
    nodes, weights = roots_legendre(int(tail) + 8)
    waves = []
    for width, share in ((product, 1 - tail_share), (tail, tail_share)):
        angles = np.pi * width * np.outer(places, (nodes + 1) / 2)
        waves += [part(angles) * np.sqrt(share * weights / 2) for part in (np.cos, np.sin)]
    vectors, sizes, _ = np.linalg.svd(np.hstack(waves), full_matrices=False)
    values = sizes**2 / len(places)
    return vectors[:, values > _WEAKEST] * np.sqrt(len(places)), values[values > _WEAKEST]
