"""The uplink's channel estimator: from pilots first, then from decoded packets too.

The model: a user has a few paths that stand still, and one carrier frequency offset (CFO). At
symbol t from the slot's middle, its gain on subcarrier f is H[f] · exp(2πj · cfo · t). In white
noise, the likelihood is climbed by turns: `paths` fits H for a given CFO, and a Newton step moves
the CFO for a given H. With y heard where s is expected, that step is

    gradient / curvature = Σ 2πt · Im(y · conj(s)) / Σ (2πt)² · |s|².
"""

from dataclasses import replace

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ..phy.estimate import ChannelEstimate
from ..phy.ofdm import turn
from .activity import Activity, read_pilots
from .effective_channel import EffectiveChannel
from .format import UplinkFormat
from .paths import path_fitter

_MOST_CFO_STEPS = 4
# The CFO's estimate has the variance 1 / (2·curvature). So while gradient² is below this share of
# the curvature, a step would be under one standard deviation.
_SETTLED = 0.5
# Complex values fitted to a user's pilots: 1 for a path's gain, 1/2 each for its delay and the CFO,
# and an allowance of 1/2 for further paths. Each takes in the noise of one pilot.
_VALUES_FITTED = 2.5


class SlotEstimator:
    """Both methods take a slot's REs (symbols, subcarriers), and change nothing."""

    def __init__(self, slots: UplinkFormat) -> None:
        self._slots, self._fit_paths = slots, path_fitter(slots.ofdm)

    def estimate(self, grid: Samples, activity: Activity) -> ChannelEstimate:
        """From the pilots of the users who are present, of whom there is at least one."""
        gains, silence, least_noise = read_pilots(self._slots, grid)
        pilots = _PilotFit(self._slots, gains, activity.users, activity.noise_var)
        # First the strongest path alone: further paths would soak up an error in the CFO.
        cfo, delay = pilots.strongest_path(activity.cfo, activity.delay)
        response, delay, paths = self._fit_paths(*pilots.evidence(cfo), delay)
        for _ in range(_MOST_CFO_STEPS if paths > 1 else 0):  # the other paths biased the CFO
            gradient, curvature = pilots.cfo_slopes(response, cfo)
            if np.all(gradient**2 < _SETTLED * curvature):
                break
            cfo = cfo + gradient / curvature
            response, delay, _ = self._fit_paths(*pilots.evidence(cfo), delay)

        # A pilot has the power of all users' data, so it misses by as much as a data RE will.
        gains[activity.users] -= pilots.expected(response, cfo)
        misses = np.sum(np.abs(gains) ** 2) + silence.sum()
        residual = float(misses / (gains.size + silence.size) + least_noise)
        return ChannelEstimate(
            users=activity.users,
            response=response[None, :, None],
            error_var=np.full((1, len(cfo)), residual * _VALUES_FITTED / gains.shape[1]),
            noise_var=np.array([residual * (1 + _VALUES_FITTED * len(cfo) / gains.size)]),
            cfo=cfo,
            delay=delay,
        )

    def refine(
        self, grid: Samples, estimate: ChannelEstimate, rows: Array, symbols: Samples
    ) -> ChannelEstimate:
        """A better estimate of its `rows`, whose decoded `symbols` (blocks, rows) serve as pilots.

        The other users count as noise, which is measured after each user's matched filter. The
        variances stay those of the pilots alone.
        """
        slots, blocks = self._slots, self._slots.blocks_of(grid)
        floor = estimate.total_noise(slots.scheme.num_users)
        pilots = _PilotFit(slots, read_pilots(slots, grid).gains, estimate.users[rows], floor)
        response, cfo = estimate.response.copy(), estimate.cfo.copy()
        powers = np.abs(slots.matrix[:, estimate.users[rows]]) ** 2
        energies = powers.sum(axis=0)

        # One Newton step on the CFO. An RE's time is its block's plus its own within the block.
        channel = EffectiveChannel(slots, estimate, rows)
        rest, matched = blocks - channel.signal(symbols), channel.columns().conj()
        misses, sent = rest @ matched, symbols * channel.block_gains
        # The noise measured from few blocks may come out low, but hardly by half.
        noise = np.maximum(np.mean(np.abs(misses) ** 2, axis=0) / energies, floor / 2)
        block_times = slots.block_times[:, None]
        timed = (rest * slots.re_times.astype(np.float32)) @ matched + misses * block_times
        squares = slots.re_times**2 @ powers + 2 * block_times * (slots.re_times @ powers)
        squares += block_times**2 * energies
        gradient, curvature = pilots.cfo_slopes(response[0, rows, 0], cfo[rows])
        gradient += 2 * np.pi * np.sum((timed * sent.conj()).imag, axis=0) / noise
        curvature += 4 * np.pi**2 * np.sum(np.abs(sent) ** 2 * squares, axis=0) / noise
        cfo[rows] += gradient / curvature

        # Then the paths anew, with each block as one more pilot on its subcarrier.
        channel = EffectiveChannel(slots, replace(estimate, cfo=cfo), rows)
        misses = (blocks - channel.signal(symbols)) @ channel.columns().conj()
        known = symbols * channel.block_rotations
        heard = (misses + energies * symbols * channel.block_gains) * known.conj() / noise
        strengths = energies * np.abs(known) ** 2 / noise
        evidence, weights = pilots.evidence(cfo[rows])
        for start in range(0, len(blocks), evidence.shape[1]):  # a row has each subcarrier once
            row = slice(start, start + evidence.shape[1])
            evidence[:, slots.block_places[row]] += heard[row].T
            weights[:, slots.block_places[row]] += strengths[row].T
        delay = estimate.delay.copy()
        response[0, rows, 0], delay[rows], _ = self._fit_paths(evidence, weights, delay[rows])
        return replace(estimate, response=response, cfo=cfo, delay=delay)


class _PilotFit:
    """The likelihood of some users' pilots. Every array has a row for each of these users."""

    def __init__(self, slots: UplinkFormat, gains: Samples, users: Array, noise_var: float) -> None:
        self._ofdm, self._noise_var, self._gains = slots.ofdm, noise_var, gains[users]
        self._times, self._places = slots.pilot_times[users], slots.pilot_places[users]

    def strongest_path(self, cfo: Array, delay: Array) -> tuple[Array, Array]:
        """The CFO and delay of one path, by Newton's method from near them."""
        ofdm = self._ofdm
        slopes = np.stack([self._times, -ofdm.carriers[self._places] / ofdm.size], axis=1)
        slopes -= slopes.mean(axis=2, keepdims=True)
        solver = np.linalg.inv(slopes @ slopes.swapaxes(1, 2) + 1e-9 * np.eye(2)) / (2 * np.pi)
        for _ in range(3):
            level = self._gains * turn(-cfo[:, None] * slopes[:, 0] - delay[:, None] * slopes[:, 1])
            gains = level.mean(axis=1, keepdims=True)
            misses = (level * gains.conj()).imag / (np.abs(gains) ** 2 + 1e-20)
            steps = solver @ (slopes @ misses[..., None])
            cfo, delay = cfo + steps[:, 0, 0], delay + steps[:, 1, 0]
        return cfo, delay

    def expected(self, response: Samples, cfo: Array) -> Samples:
        on_pilots = np.take_along_axis(response, self._places, axis=1)
        return np.asarray(on_pilots * turn(cfo[:, None] * self._times))

    def evidence(self, cfo: Array) -> tuple[Samples, Floats]:
        """The derotated pilots summed on each subcarrier, and their weights, for `paths`."""
        shape = (len(cfo), len(self._ofdm.carriers))
        places = (np.arange(shape[0])[:, None] * shape[1] + self._places).ravel()
        values = (self._gains * turn(-cfo[:, None] * self._times)).ravel()

        def summed(parts: Array | None) -> Floats:
            sums = np.bincount(places, parts, shape[0] * shape[1]) / self._noise_var
            return sums.astype(np.float32).reshape(shape)

        return np.asarray(summed(values.real) + 1j * summed(values.imag)), summed(None)

    def cfo_slopes(self, response: Samples, cfo: Array) -> tuple[Array, Array]:
        """The gradient and the curvature in each user's CFO."""
        expected, times = self.expected(response, cfo), 2 * np.pi * self._times
        gradient = np.sum(times * (self._gains * expected.conj()).imag, axis=1)
        curvature = np.sum(times**2 * np.abs(expected) ** 2, axis=1) + 1e-20
        return gradient / self._noise_var, curvature / self._noise_var
