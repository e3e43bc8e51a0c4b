"""From a preamble's place in the stream to a frame's header and equalised Kronecker blocks."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Array, Floats, Samples
from ..phy.frame_format import LARGEST_CLOCK_ERROR
from ..phy.ofdm import ramp, row_products, turn
from .format import BOOST, PREAMBLE_AMPLITUDE, DownlinkFormat
from .synchronisation import Preamble
from .tracking import Track

_STRETCH_SYMBOLS = 24  # over which phase and delay count as straight lines
_DELAY_MARGIN = 3  # samples either side of the prefix, for the tails of paths between samples
_SMOOTHING_NOISE = 0.01
_LEAST_NOISE = 1e-5  # as a share of the signal


@dataclass(frozen=True)
class Demodulated:
    """Frames of this profile whose header could be read; the first axis counts them."""

    numbers: Array
    active: NDArray[np.bool_]  # (frames, users)
    blocks: Samples  # (frames, blocks, REs), as `Scheme.modulate` gave them, plus noise
    noise: Floats  # (frames, blocks), its variance
    starts: Array  # in samples of the stream, with their fractions
    snr: Array  # of one user on one RE, as a ratio
    offsets: Array  # in subcarriers
    clock_errors: Array


@lru_cache(maxsize=4)
def _smoother(frames: DownlinkFormat) -> tuple[Samples, float]:
    """A Wiener filter from the preamble's subcarriers to all, for paths spread over the prefix.

    Also gives the number of values that it fits.
    """
    ofdm, even = frames.ofdm, frames.even_places
    by_gap = np.sinc(np.arange(ofdm.size) / ofdm.size * (ofdm.prefix + 2 * _DELAY_MARGIN))
    likeness = by_gap[np.abs(np.subtract.outer(ofdm.carriers[even], ofdm.carriers))]
    # Real for paths centred on delay 0, which takes a quarter of the work; `shift` moves them.
    centred = np.linalg.solve(likeness[:, even] + _SMOOTHING_NOISE * np.eye(len(even)), likeness)
    shift = np.exp(-1j * np.pi * ofdm.carriers / ofdm.size * ofdm.prefix).astype(np.complex64)
    weights = centred.astype(np.float32) * shift * shift[even, None].conj()
    return weights, float(np.trace(centred[:, even]))


class Demodulator:
    """Works on many frames at once, and adds to `counters` those that it drops.

    A frame's result is the same to the last bit in any company. That is why arrays are indexed with
    `take`, which keeps their rows contiguous, and so keeps the order in which sums are rounded.
    """

    def __init__(self, frames: DownlinkFormat, counters: dict[str, int]) -> None:
        self._format, self._counters = frames, counters
        self._ofdm = frames.ofdm
        self._stretches = np.array_split(
            np.arange(1, frames.symbols), -(-(frames.symbols - 1) // _STRETCH_SYMBOLS)
        )
        self._smoother, self._fitted = _smoother(frames)

    @property
    def span(self) -> int:
        """The samples that a frame needs from its preamble's window on."""
        frames = self._format
        return frames.symbols * self._ofdm.length - self._ofdm.prefix + frames.drift_samples

    def __call__(
        self, samples: Samples, first: int, preambles: list[Preamble]
    ) -> Demodulated | None:
        frames, ofdm = self._format, self._ofdm
        windows = np.array([preamble.window - first for preamble in preambles])
        offsets = np.array([preamble.offset for preamble in preambles])
        state = self._from_preambles(samples, windows, offsets)
        track = Track(np.zeros((len(windows), 4)), ofdm.size, ofdm.length * LARGEST_CLOCK_ERROR)

        parts = [self._stretch(samples, state, track, self._stretches[0])]
        fingerprints, numbers, is_read = frames.read_labels(
            state.matched(parts[0][:, : frames.label_symbols])
        )
        is_ours = is_read & (fingerprints == frames.fingerprint)
        self._counters["header_failures"] += int(np.sum(~is_read))
        self._counters["wrong_profile"] += int(np.sum(is_read & ~is_ours))
        if not is_ours.any():
            return None
        if not is_ours.all():
            state, parts, numbers = state.of(is_ours), [parts[0][is_ours]], numbers[is_ours]
            track.lines = track.lines[is_ours]

        parts += [self._stretch(samples, state, track, part) for part in self._stretches[1:]]
        body = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        active, is_read = frames.read_rosters(state.matched(body[:, : frames.header_symbols]))
        self._counters["header_failures"] += int(np.sum(~is_read))
        kept = slice(None) if is_read.all() else is_read

        # The channel estimate's own error adds to the noise.
        noise = state.noise * (1 + self._fitted / len(frames.even_places) / PREAMBLE_AMPLITUDE**2)
        power = np.maximum(np.abs(state.data_channel) ** 2, np.float32(1e-8))
        equaliser = state.data_channel.conj() / (power * frames.amplitude)
        blocks = frames.by_block(body[:, frames.header_symbols :] * equaliser[:, None])
        block_noise = np.tile(noise[:, None] / (power * frames.amplitude**2), frames.rows)
        last = self._stretches[-1][-1:]
        is_long = len(self._stretches) > 1  # then the whole way is a better baseline
        phase_step = track.phase(last)[:, 0] / last if is_long else track.lines[:, 1]
        delay_step = track.delay(last)[:, 0] / last if is_long else track.lines[:, 3]
        return Demodulated(
            numbers[kept],
            active[kept],
            blocks[kept],
            block_noise[kept, : frames.blocks],
            (first + state.windows + state.delays - ofdm.prefix)[kept],
            (power.mean(axis=1) * frames.amplitude**2 / state.noise)[kept],
            (state.offsets + phase_step * ofdm.size / ofdm.length)[kept],
            (-delay_step / ofdm.length)[kept],
        )

    def _from_preambles(self, samples: Samples, windows: Array, offsets: Array) -> "_Frames":
        frames, ofdm = self._format, self._ofdm
        # A radio's DC offset would land among the subcarriers once the frequency is corrected.
        span = (self._stretches[0][-1] + 1) * ofdm.length - ofdm.prefix
        direct = np.array([samples[start : start + span].mean() for start in windows])
        preambles = ofdm.windows(samples, windows) - direct[:, None]
        scales = 1 / (np.abs(preambles).max(axis=1) + np.float32(1e-30))
        heard = ofdm.spectra(preambles * scales[:, None], offsets).take(ofdm.carriers, axis=1)
        raw = heard.take(frames.even_places, axis=1) * (frames.preamble.conj() / PREAMBLE_AMPLITUDE)
        channel = row_products(raw, self._smoother)
        heard[:, frames.even_places] = (raw - channel[:, frames.even_places]) * PREAMBLE_AMPLITUDE
        noise = np.sum(np.abs(heard) ** 2, axis=1) / (heard.shape[1] - self._fitted)
        noise += _LEAST_NOISE * np.mean(np.abs(channel) ** 2, axis=1) + np.float32(1e-12)
        lower, upper = channel[:, : ofdm.edge], channel[:, ofdm.edge :]
        turning = sum(np.sum(h[:, :-2] * h[:, 2:].conj(), axis=1) for h in (lower, upper))
        return _Frames(
            windows,
            offsets,
            direct,
            scales,
            channel.take(frames.data_places, axis=1),
            channel.take(frames.pilot_places, axis=1) * BOOST,
            noise,
            np.angle(turning).astype(float) * ofdm.size / (4 * np.pi),
        )

    def _stretch(self, samples: Samples, state: "_Frames", track: Track, symbols: Array) -> Samples:
        """The data subcarriers (frames, symbols, subcarriers), in phase with the preamble."""
        frames, ofdm = self._format, self._ofdm
        limit = frames.drift_samples
        shifts = np.clip(np.rint(track.delay(symbols.mean(keepdims=True))), -limit, limit)
        starts = symbols * ofdm.length + shifts.astype(int)
        windows = ofdm.windows(samples, state.windows[:, None] + starts)
        windows -= state.direct[:, None, None]
        bins = ofdm.spectra(windows, state.offsets[:, None], state.scales[:, None, None])
        turned = state.offsets[:, None] * starts / ofdm.size  # by the offset, up to each window

        carriers = ofdm.carriers[frames.pilot_places]
        pilots = (
            bins.take(carriers, axis=-1)
            * (frames.pilots[symbols - 1] * state.pilot_channel[:, None]).conj()
        )
        pilots *= turn(-turned)[..., None]
        if symbols[0] == 1:
            track.start(pilots)
        phases = track.follow(pilots, np.abs(state.pilot_channel) ** 2, symbols, carriers, shifts)

        steps = (track.delay(symbols) - shifts) / ofdm.size
        corrections = ramp(-phases - turned - ofdm.edge * steps, steps, 2 * ofdm.edge + 1)
        bins[..., -ofdm.edge :] *= corrections[..., : ofdm.edge]
        bins[..., : ofdm.edge + 1] *= corrections[..., ofdm.edge :]
        return np.asarray(bins.take(ofdm.carriers[frames.data_places] % ofdm.size, axis=-1))


@dataclass(frozen=True)
class _Frames:
    """What the preambles say; the first axis counts them."""

    windows: Array
    offsets: Array  # in subcarriers
    direct: Samples  # the DC offset
    scales: Floats  # bring any level to about 1
    data_channel: Samples
    pilot_channel: Samples
    noise: Floats
    delays: Array  # of the mean path, in samples after the window's start

    def of(self, chosen: Array) -> "_Frames":
        values: dict[str, Any] = {name: array[chosen] for name, array in vars(self).items()}
        return _Frames(**values)

    def matched(self, data: Samples) -> Samples:
        return np.asarray(data * (self.data_channel.conj() / self.noise[:, None])[:, None])
