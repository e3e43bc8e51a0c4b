"""From blocks of REs to bursts."""

import math

import numpy as np

from ..._base.arrays import Samples, check_bounded
from ..phy.transmitter import CEILING
from .format import Contents, ReFormat


class ReTransmitter:
    """Makes one frame after another, and numbers the frames and their blocks from 0."""

    def __init__(self, frames: ReFormat) -> None:
        self._format = frames
        self.counters = {"frames": 0, "blocks": 0, "backed_off_frames": 0}
        self.number = self.first_block = 0  # of the next frame

    def frame(self, blocks: Samples) -> Samples:
        """Blocks (1 to a frame's worth, REs), contiguous -> a burst (frame_samples,) within ±1.

        Clipping would add errors that no gain explains. So data that is too strong is weakened by
        whole decibels, and the header says by how many.
        """
        check_bounded("the stream of REs", blocks)
        frames, counters, backoff_db = self._format, self.counters, 0
        while True:
            contents = Contents(self.first_block, len(blocks), backoff_db)
            grid = frames.re_grid(blocks, self.number, contents)
            samples = frames.ofdm.modulate(grid, frames.guard_samples)
            if (peak := float(np.abs(samples).max())) <= CEILING:
                break
            backoff_db += math.ceil(20 * math.log10(peak / CEILING))
        self.number += 1
        self.first_block += len(blocks)
        counters["frames"] += 1
        counters["blocks"] += len(blocks)
        counters["backed_off_frames"] += backoff_db > 0
        return samples
