"""The channel estimate: the value that an estimator returns, and that decoding takes."""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array, Samples
from .ofdm import turn


@dataclass(frozen=True, eq=False)
class ChannelEstimate:
    """In one frame, at antenna a, on OFDM symbol t and subcarrier f, user `users[u]` has the gain

        response[a, u, t, f] · exp(2πj · cfo[u] · (t − the frame's middle)).

    A channel that stands still needs only one symbol, which is why the carrier frequency offset
    (CFO) is kept apart. A value that all users share, as on the downlink, may be given once.

    Many users' moving channels would fill the memory, so they may be given as products: with
    `time_functions`, the response is time_functions[a, u] @ response[a, u]. The arrays are
    read-only.
    """

    users: Array  # those whose channel it is
    response: Samples  # (antennas, users, 1 or symbols or functions, subcarriers)
    error_var: Array  # (antennas, users): E|response − truth|²
    noise_var: Array  # (antennas,): on one RE of the grid
    cfo: Array  # (users,): cycles a symbol
    delay: Array  # (users,): samples after the start of the FFT window
    time_functions: Samples | None = None  # (antennas, users, symbols, functions)

    def __post_init__(self) -> None:
        response, users = np.asarray(self.response, np.complex64), len(self.users)
        both = (len(response), users)
        vars(self)["response"] = np.broadcast_to(response, both + response.shape[2:])
        shapes = {"error_var": both, "noise_var": both[:1]}
        shapes |= dict.fromkeys(("cfo", "delay"), both[1:])
        for name, shape in shapes.items():  # so small that a copy is quicker than a view
            vars(self)[name] = values = np.full(shape, getattr(self, name))
            values.flags.writeable = False

    @property
    def is_steady(self) -> bool:
        """Whether only the CFO changes the gains within the frame."""
        return self.response.shape[2] == 1 and self.time_functions is None

    def part(self, rows: Array) -> "ChannelEstimate":
        """Of these rows of the user axis."""
        return ChannelEstimate(
            self.users[rows],
            self.response[:, rows],
            self.error_var[:, rows],
            self.noise_var,
            self.cfo[rows],
            self.delay[rows],
            None if self.time_functions is None else self.time_functions[:, rows],
        )

    def gains(self, symbols: int, rows: Array | slice = slice(None)) -> Samples:
        """These rows of the user axis, with their CFO, for a frame of so many symbols."""
        response, cfo = self.response[:, rows], self.cfo[rows]
        if self.time_functions is not None:
            response = self.time_functions[:, rows] @ response
        if not cfo.any():
            return response
        times = np.arange(symbols) - (symbols - 1) / 2
        return np.asarray(response * turn(np.outer(cfo, times))[..., None])

    def factors(self, symbols: int) -> tuple[Samples, Samples]:
        """Time functions and responses whose matrix product is the gains without the CFO."""
        if self.time_functions is not None:
            return self.time_functions, self.response
        plain = np.ones((symbols, 1)) if self.is_steady else np.eye(symbols)
        shape = (*self.response.shape[:2], *plain.shape)
        return np.broadcast_to(plain.astype(np.complex64), shape), self.response

    def total_noise(self, num_users: int) -> Array:
        """(antennas,): with what the estimate's errors leave, if so many share a power of 1."""
        return np.asarray(self.noise_var + self.error_var.sum(axis=1, dtype=float) / num_users)


def joined(parts: list[ChannelEstimate], symbols: int) -> ChannelEstimate:
    """One estimate of all the parts' users, in their order, for a frame of so many symbols."""
    if len(parts) == 1:
        return parts[0]
    users = np.sort(np.concatenate([part.users for part in parts]))
    factors = [part.factors(symbols) for part in parts]
    antennas, _, rank, subcarriers = np.max([response.shape for _, response in factors], axis=0)
    in_time = np.zeros((antennas, len(users), rank, symbols), np.complex64).swapaxes(2, 3)
    response = np.zeros((antennas, len(users), rank, subcarriers), np.complex64)
    error_var, (cfo, delay) = np.empty((antennas, len(users))), np.empty((2, len(users)))
    for part, (own_in_time, own) in zip(parts, factors, strict=True):
        rows, used = np.searchsorted(users, part.users), slice(own.shape[2])
        in_time[:, rows, :, used] = own_in_time
        response[:, rows, used] = own
        error_var[:, rows], cfo[rows], delay[rows] = part.error_var, part.cfo, part.delay
    return ChannelEstimate(users, response, error_var, parts[0].noise_var, cfo, delay, in_time)
