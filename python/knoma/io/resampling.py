"""Changing the sample rate of a stream that comes in chunks."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np

from .._base.arrays import Samples

LARGEST_RATIO = 1000
# Leaves a rate error under 8 ppm, which the receiver tracks as it does a clock's.
_LARGEST_TERM = 2**16
# In samples of the lower rate. The filter is then flat to 0.43 of that rate.
_HALF_FILTER = 14


def resample(chunks: Iterable[Samples], rate: float, new_rate: float) -> Iterator[Samples]:
    """The stream at `new_rate`, with no delay: sample 0 stays at time 0. Time is the last axis."""
    ratio = Fraction(min(rate, new_rate) / max(rate, new_rate)).limit_denominator(_LARGEST_TERM)
    if ratio == 1:
        yield from chunks
        return
    from scipy import signal

    up, down = (ratio if new_rate < rate else 1 / ratio).as_integer_ratio()
    half = _HALF_FILTER * max(up, down)
    taps = signal.firwin(2 * half + 1, 1 / max(up, down), window=("kaiser", 6.0))
    # Whole multiples of `down`, so that each block starts on an output sample.
    margin = -(-half // (up * down)) * down

    def inner(block: Samples) -> Samples:
        with np.errstate(all="ignore"):
            output = signal.resample_poly(block, up, down, -1, taps).astype(np.complex64)
        edge = margin * up // down
        return np.asarray(output[..., edge:-edge])

    held = silence = None
    for chunk in chunks:
        if held is None:
            held = silence = np.zeros((*chunk.shape[:-1], margin), np.complex64)
        held = np.concatenate([held, chunk], axis=-1)
        ready = (held.shape[-1] - 2 * margin) // down * down
        if ready >= 4 * margin:
            yield inner(held[..., : ready + 2 * margin])
            held = held[..., ready:]
    if held is not None and silence is not None:
        yield inner(np.concatenate([held, silence], axis=-1))
