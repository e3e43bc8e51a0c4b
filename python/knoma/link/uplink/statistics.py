"""Small statistics, in the forms that are quick on a slot's short arrays."""

import numpy as np

from ..._base.arrays import Array, Floats, Samples


def power(values: Samples) -> Floats:
    return np.asarray(values.real**2 + values.imag**2)


def median(values: Floats) -> Floats:
    """Along the last axis, which is kept. Of two middle values it takes the lower."""
    middle = (values.shape[-1] - 1) // 2
    return np.asarray(np.partition(values, middle)[..., middle, None])


def peak(energies: Floats, cells: Array) -> Array:
    """Where the last axis is highest, by a parabola in dB through the top and its neighbours."""
    top = np.clip(energies.argmax(axis=-1), 1, len(cells) - 2)
    near = np.take_along_axis(energies, top[..., None] + [-1, 0, 1], axis=-1)
    left, middle, right = np.log(np.maximum(near, np.float32(1e-30))).T
    steps = (right - left) / (2 * np.maximum(2 * middle - left - right, 1e-6))
    return np.asarray(cells[top] + np.clip(steps.T, -1, 1) * (cells[1] - cells[0]))
