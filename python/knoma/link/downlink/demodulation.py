"""From preambles in the stream to grids of REs, free of DC offset, CFO and clock drift."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Floats, Samples
from ..phy.frame_format import LARGEST_CLOCK_ERROR
from ..phy.ofdm import ramp, turn
from .dc_offset import remaining_dc
from .estimation import PreambleFit, fit_preambles
from .format import BOOST, DownlinkFormat
from .synchronisation import Preamble
from .tracking import Track

# Phase and delay count as straight lines over so many symbols. In that time the largest clock
# error moves a built-in profile by 1.3 samples, so one shift of the FFT window serves them all.
_STRETCH_SYMBOLS = 24


class Demodulated(NamedTuple):
    """The frames that are of this profile; the first axis counts them."""

    grids: Samples  # (frames, symbols, subcarriers), in phase with the preamble
    fit: PreambleFit
    numbers: Array
    windows: Array  # where in the samples the preamble's FFT window starts
    cfos: Array  # in subcarriers
    clock_errors: Array
    dc_noise: Floats  # (frames, subcarriers): what removing DC adds to an RE; only if `fine_dc`


class _Preambles(NamedTuple):
    """What the preambles say; the first axis counts them."""

    windows: Array
    cfos: Array  # in subcarriers
    dc_offsets: Samples
    scales: Floats  # bring any level to about 1
    pilot_gains: Samples


def frame_span(frames: DownlinkFormat) -> int:
    """The samples that a frame needs from its preamble's window on."""
    return frames.symbols * frames.ofdm.length - frames.ofdm.prefix + frames.drift_samples


def demodulate(
    frames: DownlinkFormat, samples: Samples, preambles: list[Preamble], fine_dc: bool = False
) -> tuple[Demodulated, dict[str, int]]:
    """Many frames at once, and the counts of those that their header's label rules out.

    `fine_dc` removes the DC offset with the care that uncoded REs need.

    A frame's result is the same to the last bit in any company. That is why arrays are indexed with
    `take`, which keeps their rows contiguous, and so keeps the order in which sums are rounded.
    """
    ofdm, count = frames.ofdm, -(-(frames.symbols - 1) // _STRETCH_SYMBOLS)
    first, *later = np.array_split(np.arange(1, frames.symbols), count)
    windows, cfos = (np.array(column) for column in zip(*preambles, strict=True))
    grids = np.empty((len(windows), frames.symbols, len(ofdm.carriers)), np.complex64)

    # A radio's DC offset would land among the subcarriers once the CFO is taken out.
    span = (first[-1] + 1) * ofdm.length - ofdm.prefix
    dc_offsets = np.array([samples[start : start + span].mean() for start in windows])
    heard = ofdm.windows(samples, windows) - dc_offsets[:, None]
    scales = 1 / (np.abs(heard).max(axis=1) + np.float32(1e-30))
    dc_noise = np.zeros((len(windows), 0), np.float32)
    if fine_dc:
        rest, dc_noise = remaining_dc(frames, heard * scales[:, None], cfos, first[-1] + 1)
        dc_offsets += rest / scales
        heard -= (rest / scales)[:, None]
    grids[:, 0] = ofdm.spectra(heard * scales[:, None], cfos).take(ofdm.carriers, axis=1)
    response, noise = fit_preambles(frames, grids)
    pilot_gains = response.take(frames.pilot_places, axis=1) * BOOST
    found = _Preambles(windows, cfos, dc_offsets, scales, pilot_gains)
    track = Track(np.zeros((len(windows), 4)), ofdm.size, ofdm.length * LARGEST_CLOCK_ERROR)

    # The label comes first, so that a false preamble does not cost a long frame's work.
    _fill_stretch(frames, samples, found, track, first, grids)
    fingerprints, numbers, is_read = frames.read_labels(grids, response[:, None], noise)
    is_ours = is_read & (fingerprints == frames.fingerprint)
    counts = {"header_failures": ~is_read, "wrong_profile": is_read & ~is_ours}
    if not is_ours.all():
        found = _Preambles(*(column[is_ours] for column in found))
        grids, track.lines = grids[is_ours], track.lines[is_ours]
    for symbols in later if len(grids) else []:
        _fill_stretch(frames, samples, found, track, symbols, grids)

    phase_step, delay_step = track.lines[:, 1], track.lines[:, 3]
    if later:  # the whole way is a better baseline than the last stretch
        last = later[-1][-1:]
        phase_step, delay_step = track.phase(last)[:, 0] / last, track.delay(last)[:, 0] / last
    cfos = found.cfos + phase_step * ofdm.size / ofdm.length
    fit, clock_errors = PreambleFit(response[is_ours], noise[is_ours]), -delay_step / ofdm.length
    numbers, dc_noise = numbers[is_ours], dc_noise[is_ours]
    ours = Demodulated(grids, fit, numbers, found.windows, cfos, clock_errors, dc_noise)
    return ours, {name: int(marks.sum()) for name, marks in counts.items()}


def _fill_stretch(
    frames: DownlinkFormat,
    samples: Samples,
    found: _Preambles,
    track: Track,
    symbols: Array,
    grids: Samples,
) -> None:
    """Writes these symbols of the grids, and moves the track on."""
    ofdm, limit, edge = frames.ofdm, frames.drift_samples, frames.ofdm.edge
    middle = (symbols[:1] + symbols[-1]) / 2
    shifts = np.minimum(np.maximum(np.rint(track.delay(middle)), -limit), limit)
    starts = symbols * ofdm.length + shifts.astype(int)
    windows = ofdm.windows(samples, found.windows[:, None] + starts)
    windows -= found.dc_offsets[:, None, None]
    bins = ofdm.spectra(windows, found.cfos[:, None], found.scales[:, None, None])
    turned = found.cfos[:, None] * starts / ofdm.size  # by the CFO, up to each window

    carriers = ofdm.carriers[frames.pilot_places]
    expected = frames.pilots[symbols - 1] * found.pilot_gains[:, None]
    pilots = bins.take(carriers, axis=-1) * expected.conj()
    pilots *= turn(-turned)[..., None]
    if symbols[0] == 1:
        track.start(pilots)
    phases = track.follow(pilots, np.abs(found.pilot_gains) ** 2, symbols, carriers, shifts)

    steps = (track.delay(symbols) - shifts) / ofdm.size
    derotation = ramp(-phases - turned - edge * steps, steps, 2 * edge + 1)
    out = grids[:, symbols[0] : symbols[-1] + 1]
    np.multiply(bins[..., -edge:], derotation[..., :edge], out=out[..., :edge])
    np.multiply(bins[..., 1 : edge + 1], derotation[..., edge + 1 :], out=out[..., edge:])
