"""Turns what several antennas hear into one observation for an engine, and loses nothing by it.

Each antenna is first scaled to the same noise variance. Where the antennas differ in their
`re_gains` at most, maximal-ratio combining then leaves one antenna, and the Kronecker structure.
Otherwise their REs are stacked, for joint detection.
"""

from dataclasses import replace

import numpy as np

from .._base.arrays import LARGEST_SAMPLE, Array, Floats, Samples, for_kernel
from .observation import SMALLEST_VARIANCE, AntennaObservation, Observation

_TINY = np.float32(1e-30)


def merged(seen: AntennaObservation, users: int) -> Observation:
    """One antenna's observation, or else one with `antenna_gains`."""
    scales, noise = _whitening(seen)
    is_joint = any(_differs(gains) for gains in (seen.user_gains, seen.gains))
    y = _scaled(seen.y, scales)
    # What an antenna without gain hears tells nothing, but could drown the scores in rounding.
    for gains in (seen.user_gains, seen.re_gains, seen.gains):
        if gains is not None and not gains[..., 0].all():
            y *= gains.any(axis=tuple(range(2, gains.ndim)))[:, :, None]
    # An antenna that claims a tiny gain and a tiny noise may hear far more than either explains.
    if scales.max(initial=0) > 1:
        np.clip(y.view(np.float32), -LARGEST_SAMPLE, LARGEST_SAMPLE, out=y.view(np.float32))
    return (
        _stacked(seen, y, noise, scales, users) if is_joint else _combined(seen, y, noise, scales)
    )


def decorrelated(seen: Observation) -> Observation:
    """The same on beams whose `antenna_gains` are orthogonal over the users, if there are such.

    Correlated antennas hear the same interference, which a filter for each antenna would take for
    independent. A unitary mix of the antennas removes that, and leaves the noise white.
    """
    gains = seen.antenna_gains
    if gains is None or seen.re_gains is not None:
        return seen
    blocks, antennas = len(seen.y), gains.shape[1]
    overlaps = gains @ gains.conj().swapaxes(1, 2)
    beams = np.linalg.eigh(overlaps)[1].conj().swapaxes(1, 2)
    y = beams @ seen.y.reshape(blocks, antennas, -1)
    return replace(seen, y=y.reshape(blocks, -1), antenna_gains=beams @ gains)


def _differs(gains: Samples | None) -> bool:
    """Whether the antennas have gains of their own."""
    return gains is not None and gains.shape[1] > 1


def _scaled(values: Samples, scales: Floats) -> Samples:
    """A new array, with `scales` (b, antennas, 1). NumPy scales pairs of floats far faster."""
    return np.multiply(values.view(np.float32), scales, order="C").view(np.complex64)


def _powers(gains: Samples) -> Floats:
    return gains.real**2 + gains.imag**2


def _whitening(seen: AntennaObservation) -> tuple[Floats, Floats]:
    """Scales (b, antennas, 1) that give all antennas the noise variance (b, 1) of the best one.

    That one keeps its scale, so that a dead antenna's variance moves nothing out of range.
    """
    shape = (len(seen.noise_var), seen.y.shape[1])
    noise = np.broadcast_to(seen.noise_var, shape).astype(float)
    if np.all(noise == noise[:, :1]):
        return np.ones((1, shape[1], 1), np.float32), seen.noise_var[:, :1]
    power: Array = np.ones((1, shape[1]))
    for gains in (seen.user_gains, seen.re_gains, seen.gains):
        if gains is not None:
            power = power * _powers(gains).mean(axis=tuple(range(2, gains.ndim)), dtype=float)
    if len(noise) == 1:  # then so are the scales, and fixed gains stay fixed
        power = power.sum(axis=0, keepdims=True)
    best = np.take_along_axis(noise, np.argmax(power / noise, axis=1)[:, None], axis=1)
    scales = np.sqrt(best / noise) * (power > 0)
    return scales.astype(np.float32)[:, :, None], best.astype(np.float32)


def _combined(seen: AntennaObservation, y: Samples, noise: Floats, scales: Floats) -> Observation:
    user_gains, gains = (None if g is None else g[:, 0] for g in (seen.user_gains, seen.gains))
    if not _differs(seen.re_gains):
        total = np.maximum(np.sum(scales**2, axis=1), _TINY)
        y = _scaled(y, scales / total[:, None]).sum(axis=1)
        noise = np.maximum(noise / np.maximum(total, 1), np.float32(SMALLEST_VARIANCE))
        re_gains = None if seen.re_gains is None else seen.re_gains[:, 0]
        return Observation(y, noise, user_gains, re_gains, gains, seen.priors)
    assert seen.re_gains is not None
    heard = _scaled(seen.re_gains, scales)
    size = np.sqrt(_powers(heard).sum(axis=1))
    y *= heard.conj()
    y = y.sum(axis=1) * (1 / np.maximum(size, _TINY))
    return Observation(y, noise, user_gains, for_kernel(size, np.complex64), gains, seen.priors)


def _stacked(
    seen: AntennaObservation, y: Samples, noise: Floats, scales: Floats, users: int
) -> Observation:
    blocks, antennas, res = y.shape

    def stack(gains: Samples | None) -> Samples | None:
        if gains is None:
            return None
        shape = (len(gains), antennas, *gains.shape[2:])
        return np.broadcast_to(gains, shape).reshape(len(gains), antennas * res, *shape[3:])

    own = np.ones((1, 1, users), np.complex64) if seen.user_gains is None else seen.user_gains
    return Observation(
        y.reshape(blocks, antennas * res),
        noise,
        re_gains=stack(seen.re_gains),
        gains=stack(seen.gains),
        priors=seen.priors,
        antenna_gains=_scaled(own, scales),
    )
