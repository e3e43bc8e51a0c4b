"""A slot's levels and noise on each antenna, on the scale of the samples that came in."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..packet import AntennaEstimate
from ..phy.ofdm import RMS
from .format import UplinkFormat
from .statistics import power

_TINY = 1e-70  # stands for a dead antenna's noise, and lies below that of any samples


class Levels(NamedTuple):
    powers: Array  # (antennas, users): of the gains, received over sent
    errors: Array  # (antennas, users): what the estimates are expected to lack of those
    noise_var: Array  # (antennas,): on an RE
    snrs: Array  # (antennas,): of all users together

    @classmethod
    def of(
        cls, separating: Array, products: Array, error_var: Array, noise_var: Array, sent: Array
    ) -> "Levels":
        """From those of the streams, which `separating` (antennas, streams) turns into antennas.

        `products` are those of `Moments`, and `sent` (users,) is each user's mean power on an RE.
        """
        powers = np.einsum("as,ust,at->au", separating, products, separating.conj()).real
        powers, noise_var = np.maximum(powers, 0), noise_of(separating, noise_var)
        return cls(powers, power(separating) @ error_var, noise_var, powers @ sent / noise_var)

    def antennas(self, slots: UplinkFormat) -> tuple[AntennaEstimate, ...]:
        both = np.array([10 * np.log10(self.snrs + 1e-10), noise_db(slots, self.noise_var)])
        return tuple(AntennaEstimate(*row) for row in both.T.tolist())


def noise_of(separating: Array, noise_var: Array) -> Array:
    """Each antenna's noise, from that of the streams."""
    return np.asarray(power(separating) @ noise_var + _TINY)


def noise_db(slots: UplinkFormat, noise_var: Array) -> Array:
    """That of an RE -> that of a sample, in dB of full scale."""
    on_samples = noise_var * RMS**2 * slots.ofdm.size / len(slots.ofdm.carriers)
    return np.asarray(10 * np.log10(on_samples + 1e-30))
