"""The channel estimate: the value that an estimator returns, and that decoding takes."""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array, Samples, frozen
from .ofdm import turn


@dataclass(frozen=True, eq=False)
class ChannelEstimate:
    """In one frame, at antenna a, on OFDM symbol t and subcarrier f, user `users[u]` has the gain

        response[a, u, t, f] · exp(2πj · cfo[u] · (t − the frame's middle)).

    An axis of length 1 holds throughout: on the downlink all users share a channel, and a channel
    that stands still has one symbol. The carrier frequency offset (CFO) is kept apart so that it
    needs no time axis. Links have one antenna so far. The arrays are read-only.
    """

    users: Array  # those whose channel it is
    response: Samples  # (antennas, users, symbols, subcarriers)
    error_var: Array  # (antennas, users): E|response − truth|²
    noise_var: Array  # (antennas,): on one RE of the grid
    cfo: Array  # (users,): cycles a symbol
    delay: Array  # (users,): samples after the start of the FFT window

    def __post_init__(self) -> None:
        vars(self)["response"] = np.asarray(self.response, np.complex64)
        for array in vars(self).values():
            frozen(array)

    @property
    def is_steady(self) -> bool:
        """Whether only the CFO changes the gains within the frame."""
        return self.response.shape[2] == 1

    def gains(self, symbols: int) -> Samples:
        """The response with its CFO, for a frame of so many symbols."""
        if not self.cfo.any():
            return self.response
        times = np.arange(symbols) - (symbols - 1) / 2
        return np.asarray(self.response * turn(np.outer(self.cfo, times))[..., None])

    def total_noise(self, power: float) -> float:
        """The noise plus what the estimate's errors leave, if each user sends this mean power."""
        return float((self.noise_var + power * self.error_var.sum(axis=1)).item())
