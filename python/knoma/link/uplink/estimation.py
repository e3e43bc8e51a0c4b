"""Who sent in a slot, and through what channel: from pilots, then from decoded packets too.

User k's gain at symbol t, counted from the slot's middle, on subcarrier f is
response[k, f] · exp(2πj · spin[k] · t).
"""

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ..phy.ofdm import turn
from .format import UplinkFormat
from .paths import PathFitter

_LARGEST_OFFSET = 0.03  # of the subcarrier spacing
# A user is present if its pilots' energy over noise passes this plus the log of the cells searched.
_PRESENCE_THRESHOLD = 14
_LEAST_NOISE = (
    3e-4  # as a share of the signal: about what frequency errors leak between subcarriers
)
_SPIN_ROUNDS = 4
_SETTLED = 0.5  # a step's square, over the variance of the spin's estimate
_VALUES_FITTED = 2.5  # complex ones, for a user with one path


class SlotModel:
    """What estimating needs of a profile, worked out once."""

    def __init__(self, slots: UplinkFormat) -> None:
        self.slots, ofdm = slots, slots.ofdm
        # The FFT window starts this far inside the prefix, for users who are a little early.
        self.lead = ofdm.prefix // 4
        self.fit_paths = PathFitter(ofdm, -ofdm.prefix / 2, ofdm.prefix * 3 / 2)
        middle = (slots.symbols - 1) / 2
        self.pilot_times = slots.pilot_symbols - middle
        # An RE's time is that of its block plus that of its place in the block.
        row_middle = (slots.row_symbols - 1) / 2
        rows = np.arange(slots.blocks) // slots.profile.subcarriers
        self.block_times = rows * slots.row_symbols + row_middle - middle
        self.re_times = slots.data_in_row - row_middle
        self.block_places = np.resize(slots.order, slots.blocks)
        scheme = slots.scheme
        self.matrix = (scheme.pattern.matrix() * scheme.weights).astype(np.complex64)
        self.powers = np.abs(self.matrix) ** 2
        gap = np.diff(np.unique(slots.pilot_symbols)).max()
        reach = min(_LARGEST_OFFSET * ofdm.length / ofdm.size, 0.45 / gap)
        self.spins = np.linspace(-reach, reach, 2 * int(3 * reach * slots.symbols) + 3)
        self.stilling = turn(-self.pilot_times[:, None] * self.spins[:, None])


class SlotChannel:
    """`users` are those present; `response`, `spin` and `delay` have a row for each of them."""

    def __init__(self, model: SlotModel, grid: Samples) -> None:
        """`grid` is the slot's REs, (symbols, carriers)."""
        self._model, slots = model, model.slots
        pilots = grid[slots.pilot_symbols, slots.pilot_places] * slots.pilots.conj()
        silence = np.abs(grid[slots.silent_res]) ** 2
        floor = _LEAST_NOISE * np.mean(np.abs(pilots) ** 2) + 1e-12
        self.noise = float(silence.mean() + floor)
        self.users, self.spin, delays = self._search(pilots)
        if not len(self.users):
            return
        self._pilots = pilots[self.users]
        self._times = model.pilot_times[self.users]
        self._places = slots.pilot_places[self.users]
        # First the strongest path alone: further paths would soak up an error in the spin.
        self._follow_strongest_path(delays)
        self.response, self.delay, paths = model.fit_paths(*self._pilot_evidence(), delays)
        for _ in range(_SPIN_ROUNDS if paths > 1 else 0):  # the other paths biased the spin
            pull, stiffness = self._pilot_pull()
            if np.all(pull**2 < _SETTLED * stiffness):
                break
            self.spin += pull / stiffness
            self.response, self.delay, _ = model.fit_paths(*self._pilot_evidence(), self.delay)
        # A pilot has the power of all users' data, so it misses by as much as a data RE will.
        pilots[self.users] -= self._expected_pilots()
        misses = np.sum(np.abs(pilots) ** 2) + silence.sum()
        self.noise = float(misses / (pilots.size + silence.size) + floor)
        self.noise *= 1 + 2 * _VALUES_FITTED * len(self.users) / pilots.size

    def _search(self, pilots: Samples) -> tuple[Array, Array, Array]:
        """The users whose pilots add up at some spin and delay, and those spins and delays."""
        model, fit = self._model, self._model.fit_paths
        best, cells = np.empty(len(pilots)), np.empty(len(pilots), int)
        for start in range(0, len(pilots), 32):  # to bound the memory
            part = slice(start, start + 32)
            stilled = pilots[part, None] * model.stilling[part]
            sums = np.abs(stilled @ fit.matched[model.slots.pilot_places[part]])
            sums = sums.reshape(len(sums), -1)
            best[part], cells[part] = sums.max(axis=1) ** 2, sums.argmax(axis=1)
        threshold = _PRESENCE_THRESHOLD + np.log(len(model.spins) * len(fit.delays))
        users = np.flatnonzero(best > threshold * pilots.shape[1] * self.noise)
        spins, delays = np.divmod(cells[users], len(fit.delays))
        return users, model.spins[spins], fit.delays[delays]

    def _follow_strongest_path(self, delays: Array) -> None:
        """Newton's method on the spins and on `delays`, from the search's grid."""
        ofdm = self._model.slots.ofdm
        slopes = np.stack([self._times, -ofdm.carriers[self._places] / ofdm.size], axis=1)
        slopes -= slopes.mean(axis=2, keepdims=True)
        solver = np.linalg.inv(slopes @ slopes.swapaxes(1, 2) + 1e-9 * np.eye(2)) / (2 * np.pi)
        for _ in range(3):
            level = self._pilots * turn(
                -self.spin[:, None] * slopes[:, 0] - delays[:, None] * slopes[:, 1]
            )
            gains = level.mean(axis=1, keepdims=True)
            misses = (level * gains.conj()).imag / (np.abs(gains) ** 2 + 1e-20)
            steps = solver @ (slopes @ misses[..., None])
            self.spin += steps[:, 0, 0]
            delays += steps[:, 1, 0]

    def _expected_pilots(self) -> Samples:
        response = np.take_along_axis(self.response, self._places, axis=1)
        return np.asarray(response * turn(self.spin[:, None] * self._times))

    def _pilot_evidence(self) -> tuple[Samples, Floats]:
        shape = (len(self.users), self._model.slots.profile.subcarriers)
        places = (np.arange(shape[0])[:, None] * shape[1] + self._places).ravel()
        values = (self._pilots * turn(-self.spin[:, None] * self._times)).ravel()

        def summed(parts: Array | None) -> Floats:
            sums = np.bincount(places, parts, shape[0] * shape[1]) / self.noise
            return sums.astype(np.float32).reshape(shape)

        return np.asarray(summed(values.real) + 1j * summed(values.imag)), summed(None)

    def _pilot_pull(self) -> tuple[Array, Array]:
        """The likelihood's slope and curvature in each user's spin."""
        expected, times = self._expected_pilots(), 2 * np.pi * self._times
        pull = np.sum(times * (self._pilots * expected.conj()).imag, axis=1)
        stiffness = np.sum(times**2 * np.abs(expected) ** 2, axis=1) + 1e-20
        return pull / self.noise, stiffness / self.noise

    def re_gains(self, rows: Array) -> Samples:
        """(REs of a block, rows): how these users turn within a block."""
        return turn(np.outer(self._model.re_times, self.spin[rows]))

    def block_gains(self, rows: Array) -> Samples:
        """(blocks, rows): these users' gains in the middle of each block."""
        model = self._model
        return np.asarray(self.response[rows].T[model.block_places] * self._block_turns(rows))

    def _block_turns(self, rows: Array) -> Samples:
        model = self._model
        if model.slots.rows == 1:
            return np.full((1, 1), model.slots.amplitude, np.complex64)
        return np.asarray(
            model.slots.amplitude * turn(np.outer(model.block_times, self.spin[rows]))
        )

    def _columns(self, rows: Array) -> Samples:
        return np.asarray(self._model.matrix[:, self.users[rows]] * self.re_gains(rows))

    def signal(self, rows: Array, symbols: Samples) -> Samples:
        """(blocks, REs): what these users' symbols (blocks, rows) put on the air."""
        return np.asarray((symbols * self.block_gains(rows)) @ self._columns(rows).T)

    def refine(self, blocks: Samples, rows: Array, symbols: Samples) -> None:
        """Uses decoded users' symbols as pilots. The other users count as noise."""
        model = self._model
        powers = model.powers[:, self.users[rows]]
        energies = powers.sum(axis=0)

        rest, matched = blocks - self.signal(rows, symbols), self._columns(rows).conj()
        misses = rest @ matched
        noise = np.maximum(np.mean(np.abs(misses) ** 2, axis=0) / energies, self.noise / 2)
        sent = symbols * self.block_gains(rows)
        timed = (rest * model.re_times.astype(np.float32)) @ matched + misses * model.block_times[
            :, None
        ]
        squares = model.re_times**2 @ powers + np.outer(
            2 * model.block_times, model.re_times @ powers
        )
        squares += np.outer(model.block_times**2, energies)
        pull, stiffness = (values[rows] for values in self._pilot_pull())
        pull += 2 * np.pi * np.sum((timed * sent.conj()).imag, axis=0) / noise
        stiffness += 4 * np.pi**2 * np.sum(np.abs(sent) ** 2 * squares, axis=0) / noise
        self.spin[rows] += pull / stiffness

        misses = (blocks - self.signal(rows, symbols)) @ self._columns(rows).conj()
        known = symbols * self._block_turns(rows)
        heard = (misses + energies * symbols * self.block_gains(rows)) * known.conj() / noise
        evidence, weights = self._pilot_evidence()
        evidence, weights = evidence[rows], weights[rows]
        strengths = energies * np.abs(known) ** 2 / noise
        for start in range(0, len(blocks), evidence.shape[1]):  # a row has each subcarrier once
            row = slice(start, start + evidence.shape[1])
            evidence[:, model.block_places[row]] += heard[row].T
            weights[:, model.block_places[row]] += strengths[row].T
        self.response[rows], self.delay[rows], _ = model.fit_paths(
            evidence, weights, self.delay[rows]
        )
