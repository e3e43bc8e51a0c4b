"""Constellations: the points that labels index."""

import numpy as np

from .._base.arrays import Array, finite_array
from .._base.checks import brief

_GRAY_LEVELS = np.array([-3, -1, 3, 1])
# BPSK, QPSK and 8PSK are labelled as GNU Radio's own constellation objects are.
NAMED = {
    "bpsk": np.array([-1, 1]),
    "qpsk": np.array([-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j]),
    "8psk": np.exp(1j * np.pi / 8 * np.array([1, 7, 15, 9, 3, 5, 13, 11])),
    "16qam": np.add.outer(1j * _GRAY_LEVELS, _GRAY_LEVELS).ravel(),
}


def unit_power(values: Array) -> Array:
    """The values scaled to a mean power of 1, as complex128."""
    values = values.astype(np.complex128) / np.abs(values).max()
    return np.asarray(values / np.sqrt(np.mean(np.abs(values) ** 2)))


def _given_points(spec: object) -> object:
    if isinstance(spec, str):
        name = spec.lower().replace("-", "").replace(" ", "")
        if name not in NAMED:
            raise ValueError(
                f"unknown constellation {brief(spec)}; use {', '.join(NAMED)}, a list of points "
                "or a GNU Radio constellation object"
            )
        return NAMED[name]
    points = getattr(spec, "points", None)
    if not callable(points):
        return spec
    dimensions = getattr(spec, "dimensionality", lambda: 1)()
    if dimensions != 1:
        raise ValueError(f"the constellation has {dimensions} samples a symbol; use one with 1")
    return points()


def constellation_points(spec: object) -> Array:
    """The points of a name, a list or a GNU Radio constellation object, at mean power 1."""
    points = finite_array("the constellation", _given_points(spec))
    if points.ndim != 1 or not 2 <= len(points) <= 256:
        raise ValueError(
            f"the constellation has shape {points.shape}; give a list of 2 to 256 points"
        )
    # Scaling by a power of two is exact, and keeps gaps and quotients away from the float limits.
    _, exponent = np.frexp(np.abs(points).max())
    points = np.ldexp(points.view(float), -exponent).view(points.dtype)
    gaps = np.abs(np.subtract.outer(points, points))
    first, second = np.nonzero(np.triu(gaps <= 1e-5 * np.abs(points).max(), k=1))
    if first.size:
        raise ValueError(
            f"points {first[0]} and {second[0]} of the constellation are the same; "
            "give each label its own point"
        )
    return unit_power(points)


def constellation_name(points: Array) -> str | None:
    """The name of the constellation that has these points, in any order."""
    for name, named in NAMED.items():
        gaps = np.abs(np.subtract.outer(unit_power(named), points))
        if len(named) == len(points) and gaps.min(axis=1).max() < 1e-5:
            return name
    return None


def symmetry(points: Array) -> float:
    """The smallest turn, of 360°, 180°, 90° or 45°, that leaves the constellation as it is."""
    for parts in (8, 4, 2):
        turned = points * np.exp(2j * np.pi / parts)
        if np.abs(np.subtract.outer(turned, points)).min(axis=1).max() < 1e-4:
            return 2 * np.pi / parts
    return 2 * np.pi
