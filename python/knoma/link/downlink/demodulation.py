"""From preambles in the stream to grids of REs, free of DC offset, CFO and clock drift."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ...bindings import core
from ..phy.ofdm import ramp, turn
from .combining import Combined, as_one_antenna
from .dc_offset import remaining_dc
from .estimation import StillFit, fit_preambles, fit_still
from .format import BOOST, DownlinkFormat
from .header import read_labels
from .moments import over_antennas
from .synchronisation import Preamble, windows_of
from .tracking import delay_steps, drift, weighted

# The label is read from so many symbols, lest a false preamble cost a long frame's work.
# In that time the largest clock error moves a built-in profile by 1.3 samples.
_FIRST_SYMBOLS = 25
# The clock error found so far places the FFT windows of up to so many times as many symbols.
_GROWTH = 12
# Of a frame's peak. Scaled by so weak a preamble, the rest of it would overflow single precision.
_SILENT = 1e-7


class Demodulated(NamedTuple):
    """The frames that are of this profile; the first axis counts them."""

    grids: Samples  # (frames, antennas, symbols, subcarriers), in phase with the preamble
    still: StillFit
    combined: Combined
    numbers: Array
    windows: Array  # where in the samples the preamble's FFT window starts
    cfos: Array  # in subcarriers
    clock_errors: Array
    dopplers: Array  # the rms spread, in cycles a symbol
    scales: Floats  # (frames, antennas): of the grids, over the samples; 0 for a dead antenna
    dc_noise: Floats  # (frames, subcarriers): what removing DC adds to an RE; only if `fine_dc`


class _Preambles(NamedTuple):
    """What the preambles say; the first axis counts them."""

    windows: Array
    cfos: Array  # in subcarriers
    dc_offsets: Samples  # (frames, antennas)
    scales: Floats  # (frames, antennas): bring any level to about 1
    response: Samples  # (frames, antennas, subcarriers)


class _Track(NamedTuple):
    """What the pilots say, for each frame. All are rates, for one symbol."""

    delay_steps: Array  # samples
    phase_steps: Array  # cycles
    dopplers: Array


def demodulate(
    frames: DownlinkFormat, samples: Samples, preambles: list[Preamble], fine_dc: bool = False
) -> tuple[Demodulated, dict[str, int]]:
    """Many frames at once, and what their labels add to a receiver's counters.

    Samples are (antennas, n). `fine_dc`, for one antenna, removes the DC offset with the care that
    uncoded REs need.

    A frame's result is the same to the last bit in any company. That is why arrays are indexed with
    `take`, which keeps their rows contiguous, and so keeps the order in which sums are rounded.
    """
    ofdm, first = frames.ofdm, min(frames.symbols, _FIRST_SYMBOLS)
    windows, cfos, is_faint = (np.array(column) for column in zip(*preambles, strict=True))

    # A radio's DC offset would land among the subcarriers once the CFO is taken out.
    span = first * ofdm.length - ofdm.prefix
    dc_offsets = np.array([[row[at : at + span].mean() for row in samples] for at in windows])
    heard = windows_of(samples, windows, ofdm.size) - dc_offsets[..., None]
    scales = 1 / (np.abs(heard).max(axis=2) + np.float32(1e-30))
    if len(samples) > 1:
        scales *= _is_alive(frames, samples, windows, heard)
    dc_noise = np.zeros((len(windows), 0), np.float32)
    if fine_dc:
        rest, dc_noise = remaining_dc(frames, heard[:, 0] * scales, cfos, first)
        dc_offsets += rest[:, None] / scales
        heard -= (rest[:, None] / scales)[..., None]
    bins = ofdm.spectra(heard, cfos[:, None], scales[..., None]).take(ofdm.carriers, axis=2)
    fit = fit_preambles(frames, bins.reshape(scales.size, 1, -1))
    found = _Preambles(windows, cfos, dc_offsets, scales, fit.response.reshape(bins.shape))

    grids, track = _grids(frames, samples, found, first, np.zeros(len(windows)))
    still = fit_still(frames, grids, fit)
    combined = as_one_antenna(frames, grids, still)
    fingerprints, numbers, is_read = read_labels(frames, grids, still, combined)
    is_ours = is_read & (fingerprints == frames.fingerprint)
    counts = {
        "preambles": is_read & is_faint,
        "header_failures": ~is_read & ~is_faint,
        "wrong_profile": is_read & ~is_ours,
    }
    if not is_ours.all():
        found = _Preambles(*(column[is_ours] for column in found))
        track = _Track(*(column[is_ours] for column in track))
        grids, still, combined = grids[is_ours], still.part(is_ours), combined.part(is_ours)
    if len(grids) and first < frames.symbols:
        for symbols in _lengths(frames.symbols):
            grids, track = _grids(frames, samples, found, symbols, track.delay_steps)
        still = fit_still(frames, grids)
        combined = as_one_antenna(frames, grids, still)

    ours = Demodulated(
        grids,
        still,
        combined,
        numbers[is_ours],
        found.windows,
        found.cfos + track.phase_steps * ofdm.size / ofdm.length,
        -track.delay_steps / ofdm.length,
        track.dopplers,
        found.scales,
        dc_noise[is_ours],
    )
    return ours, {name: int(marks.sum()) for name, marks in counts.items()}


def _is_alive(frames: DownlinkFormat, samples: Samples, windows: Array, heard: Samples) -> Array:
    """(frames, antennas): False if the preamble `heard` is a constant, or as good as nothing."""
    peaks = [
        [core.peak(row[at : at + frames.span].view(np.float32)) for row in samples]
        for at in windows
    ]
    return np.asarray(np.abs(heard - heard[..., :1]).max(axis=2) > _SILENT * np.array(peaks))


def _lengths(symbols: int) -> list[int]:
    """The symbols of each further pass. The last may not reach far, since its windows stay."""
    lengths, shorter = [symbols], symbols // 3
    while shorter > _FIRST_SYMBOLS:
        lengths, shorter = [shorter, *lengths], shorter // _GROWTH
    return lengths


def _grids(
    frames: DownlinkFormat, samples: Samples, found: _Preambles, count: int, guesses: Array
) -> tuple[Samples, _Track]:
    """The first `count` symbols, with FFT windows that move by `guesses` samples a symbol."""
    ofdm, edge, symbols = frames.ofdm, frames.ofdm.edge, np.arange(count)
    shifts = np.rint(np.outer(guesses, symbols))
    starts = symbols * ofdm.length + shifts.astype(int)
    windows = windows_of(samples, found.windows[:, None] + starts, ofdm.size)
    windows -= found.dc_offsets[..., None, None]
    bins = ofdm.spectra(windows, found.cfos[:, None, None], found.scales[..., None, None])
    turned = found.cfos[:, None] * starts / ofdm.size  # by the CFO, up to each window

    carriers = ofdm.carriers[frames.pilot_places]
    pilots = bins.take(carriers, axis=-1)
    pilots[:, :, 0] = found.response.take(frames.pilot_places, axis=2)
    pilots[:, :, 1:] *= frames.pilots[: count - 1].conj() / BOOST
    known = turn(-turned[..., None] - shifts[..., None] * carriers / ofdm.size)
    pilots, powers = weighted(pilots * known[:, None])
    steps = delay_steps(frames, pilots)
    level = pilots[:, :, 1:] * drift(frames, steps, symbols[1:])
    track = _Track(steps, *over_antennas(level, powers))

    slopes = (np.outer(steps, symbols) - shifts) / ofdm.size
    phases = np.outer(track.phase_steps, symbols) + turned
    derotation = ramp(-phases - edge * slopes, slopes, 2 * edge + 1)[:, None]
    grids = np.empty((*bins.shape[:3], 2 * edge), np.complex64)
    np.multiply(bins[..., -edge:], derotation[..., :edge], out=grids[..., :edge])
    np.multiply(bins[..., 1 : edge + 1], derotation[..., edge + 1 :], out=grids[..., edge:])
    return grids, track
