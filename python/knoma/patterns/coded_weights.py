"""The weights that "coded" gives: near-equal energies, told apart by phase.

With a channel code the weakest user sets the packet error rate, and the decoders remove the
interference that uncoded users could only escape by a wide power spread.
Changing these weights changes what transmitters send.
"""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from .constellations import symmetry
from .factors import named_factor
from .pattern import kron_all

# (tilt, spread in dB). A user's amplitude is its column's norm to the power -tilt, so that 1 gives
# equal energies; the spread then rises evenly from the heaviest column to the lightest. A small
# difference lets some users decode first and clear the way for the rest. These are the best of a
# coarse grid in simulations of QPSK, 19 bytes, rate 1/4 and five rounds; the default is F1x2's.
_DEFAULT_SHAPE = (1.0, 1.6)
_SHAPES = {"F2x3": (1.0, 0.0), "F3x6": (1.25, 0.0), "F4x8": (1.35, 0.0)}


def _amplitudes(matrix: Array, points: Array) -> Array:
    rows, users = matrix.shape
    known = (s for name, s in _SHAPES.items() if np.array_equal(matrix, named_factor(name).matrix))
    tilt, spread_db = next(known, _DEFAULT_SHAPE)
    if users <= rows * (2 if np.allclose(points.imag, 0) else 1):
        tilt, spread_db = 1.0, 0.0  # phase alone can keep these users apart
    norms = np.linalg.norm(matrix, axis=0)
    ranks = np.argsort(np.argsort(-norms.round(9), kind="stable"))
    return np.asarray(norms**-tilt * 10 ** (np.linspace(0, spread_db, users)[ranks] / 20))


def coded_weights(matrices: Sequence[Array], points: Array) -> Array:
    """Weights for the users of the product of these overloaded factors.

    Each factor's phases are spread evenly over the turn that the factors before it have left
    free, so that no two users send the same set of points.
    """
    turn = symmetry(points)
    levels = []
    for matrix in matrices:
        turn /= matrix.shape[1]
        levels.append(_amplitudes(matrix, points) * np.exp(1j * turn * np.arange(matrix.shape[1])))
    return kron_all(levels)
