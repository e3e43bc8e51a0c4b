"""The Gaussian channel's block."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..channels import GaussianNoise, noise_variance
from ..patterns import Scheme
from .base import checked_scheme
from .stream import Port, StreamBlock


class NoisyBlock(StreamBlock):
    """What all channel blocks share: seeded noise at an SNR that can change."""

    def __init__(self, scheme: Scheme, snr_db: float, seed: int, **ports: Any) -> None:
        super().__init__(**ports)
        self._scheme = checked_scheme(scheme)
        self._noise = GaussianNoise(seed)
        self.set_snr_db(snr_db)

    def set_snr_db(self, snr_db: float) -> None:
        """Change the SNR, also while the flowgraph runs."""
        self._noise_var = noise_variance(snr_db)
        self._snr_db = float(snr_db)

    def snr_db(self) -> float:
        """The SNR of one user on one RE, in dB."""
        return self._snr_db

    def ebn0_db(self) -> float:
        """The Eb/N0 that the SNR amounts to under this scheme, in dB."""
        return float(self._scheme.ebn0_db(self._snr_db))

    def noise_var(self) -> float:
        """E|n|² on one RE, as a detector needs it."""
        return self._noise_var


class channel_cc(NoisyBlock):
    """Adds white Gaussian noise to each RE. No sample is delayed and no tag moves.

    `snr_db` is that of one user on one RE that it occupies. A seed always gives the same noise.
    """

    def __init__(self, scheme: Scheme, snr_db: float, seed: int = 0) -> None:
        port = Port(np.complex64, 1)
        super().__init__(scheme, snr_db, seed, inputs=[port], output=port)

    def process(self, inputs: Sequence[NDArray[Any]], out: NDArray[Any] | None) -> None:
        self._noise.add(inputs[0], self._noise_var, out=out)
