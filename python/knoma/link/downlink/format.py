"""The downlink frame: a preamble, a header that says who sends, then the data, with pilots."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..._base.arrays import Array, Floats, Labels, Samples
from ...coding import Code
from ..phy.frame_format import FrameFormat
from ..phy.ofdm import QPSK, random_qpsk
from ..profile import Profile

PILOTS = 16
NUMBERS = 2**16  # frame numbers wrap around here
PREAMBLE_AMPLITUDE = 2  # on every other subcarrier, so twice the power of a data symbol
BOOST = np.float32(np.sqrt(2))  # of pilots and header
_HEADER_RATE = 0.2
_SURE = 7  # in log likelihood: a number found without its CRC is wrong under 1 time in 1,000
_UNKNOWN = 1e6  # the variance of data that may have any power
_MOST_FIELD_BYTES = 256  # in a codeword


class DownlinkFormat(FrameFormat):
    """The header is a label (fingerprint, number) and a field: one activity bit for each user.

    The label lies in the same place in every profile with these subcarriers.
    """

    # The σ² of the channel's Wiener filter. Under a code, any small value serves all SNRs, since
    # nearly all eigenvalues of the channel's correlation are either large or 0.
    design_noise = 0.01

    def __init__(
        self, profile: Profile, fingerprint: int | None = None, field_bytes: int | None = None
    ) -> None:
        """A beacon carries its uplink's `fingerprint`, and a frame of REs has another field."""
        count = profile.subcarriers + PILOTS
        super().__init__(profile, count)
        self.fingerprint = profile.fingerprint if fingerprint is None else fingerprint
        carriers = self.ofdm.carriers
        # As many pilots on odd subcarriers as on even ones, or they would look like a preamble.
        steps = np.arange(PILOTS // 2)
        upper = (steps * 2 + 1) * self.ofdm.edge // PILOTS // 2 * 2 + 2 - steps % 2
        self.pilot_places = np.searchsorted(carriers, np.r_[-upper[::-1], upper])
        self.data_places = np.delete(np.arange(count), self.pilot_places)[self.order]
        self.even_places = np.flatnonzero(carriers % 2 == 0)
        self.preamble = random_qpsk("knoma preamble", len(self.even_places))

        field_bytes = field_bytes or -(-self.scheme.num_users // 8)
        self._field_parts = -(-field_bytes // _MOST_FIELD_BYTES)
        self._label_code = Code(4, _HEADER_RATE)
        self._field_code = Code(max(-(-field_bytes // self._field_parts), 4), _HEADER_RATE)
        self._label_res = self._label_code.coded_bits // 2
        self._header_res = self._label_res + self._field_parts * self._field_code.coded_bits // 2
        self._scrambler = random_qpsk("knoma header", self._header_res) * QPSK[3].conj()
        self.header_symbols = -(-self._header_res // profile.subcarriers)
        self.symbols = 1 + self.header_symbols + self.rows * self.scheme.num_res
        self.pilots = random_qpsk("knoma pilots", self.symbols - 1, PILOTS)

    @property
    def span(self) -> int:
        """From the preamble's FFT window to the end of the last one."""
        return self.symbols * self.ofdm.length - self.ofdm.prefix + self.drift_samples

    def grid(self, payloads: Labels, active: NDArray[np.bool_], number: int) -> Samples:
        return self._grid(number, np.packbits(active), self.data_rows(payloads, active))

    def _grid(self, number: int, field: Labels, data_rows: Samples) -> Samples:
        subcarriers = self.profile.subcarriers
        grid = self._frame(self.symbols)
        body = np.zeros((self.symbols - 1, subcarriers), np.complex64)
        body.reshape(-1)[: self._header_res] = self._header(number, field)
        body[self.header_symbols :] = data_rows.reshape(-1, subcarriers)
        grid[1:, self.data_places] = body
        return grid

    def _frame(self, symbols: int) -> Samples:
        """The preamble and pilots of the first symbols."""
        grid = np.zeros((symbols, len(self.ofdm.carriers)), np.complex64)
        grid[0, self.even_places] = PREAMBLE_AMPLITUDE * self.preamble
        grid[1:, self.pilot_places] = BOOST * self.pilots[: symbols - 1]
        return grid

    def _header(self, number: int, field: Labels) -> Samples:
        label = np.array([[self.fingerprint, number % NUMBERS]], ">u2").view(np.uint8)
        parts = np.zeros((self._field_parts, self._field_code.payload_bytes), np.uint8)
        parts.reshape(-1)[: len(field)] = field
        bits = np.r_[self._label_code.encode(label)[0], self._field_code.encode(parts).ravel()]
        return np.asarray(BOOST * QPSK[2 * bits[1::2] + bits[::2]] * self._scrambler)

    def pilot_gains(self, grids: Samples) -> Samples:
        """Grids (..., symbols, subcarriers) -> received over sent (..., symbols − 1, pilots)."""
        heard = grids[..., 1:, :].take(self.pilot_places, axis=-1)
        return np.asarray(heard * (self.pilots[: heard.shape[-2]].conj() / BOOST))

    def known_res(
        self, symbols: int, number: int | None = None, field: Labels | None = None
    ) -> tuple[Samples, Floats]:
        """The mean and variance (symbols, carriers) of a frame's first REs, if the data is unknown.

        The header is known as far as its `number` and `field` are given.
        """
        means = self._frame(symbols)
        variances = np.zeros(means.shape, np.float32)
        variances[1 + self.header_symbols :, self.data_places] = _UNKNOWN
        known = 0 if number is None else self._label_res if field is None else self._header_res
        header = self._header(number or 0, np.zeros(0, np.uint8) if field is None else field)
        rows, places = self._header_places(symbols)
        means[rows[:known], places[:known]] = header[: min(known, len(rows))]
        variances[rows[known:], places[known:]] = BOOST**2
        return means, variances

    def _header_places(self, symbols: int) -> tuple[Array, Array]:
        subcarriers = self.profile.subcarriers
        rows, columns = np.divmod(
            np.arange(min(self._header_res, (symbols - 1) * subcarriers)), subcarriers
        )
        return rows + 1, self.data_places[columns]

    def on_grid(self, blocks: Array, grid: Array) -> None:
        """Writes the data's values (blocks, REs) into a grid, and zeros where no block lies."""
        data = np.zeros((self.rows * self.profile.subcarriers, blocks.shape[1]), grid.dtype)
        data[: len(blocks)] = blocks
        rows = self.as_rows(data).reshape(-1, self.profile.subcarriers)
        grid[1 + self.header_symbols :, self.data_places] = rows

    def data_blocks(self, values: Array) -> Array:
        """Values on grids (..., symbols, carriers) -> those of the data (..., blocks, REs)."""
        data = values[..., 1 + self.header_symbols :, :]
        return self.by_block(data.take(self.data_places, axis=-1))

    def _header_llrs(self, grids: Samples, gains: Samples, noise: Floats, res: slice) -> Array:
        """All are (frames, symbols, subcarriers), or broadcast to that, from the preamble on."""
        rows = slice(1, 1 + -(-res.stop // self.profile.subcarriers))
        matched = grids[:, rows] * (during(gains, rows).conj() / during(noise, rows))
        symbols = matched.take(self.data_places, axis=2).reshape(len(grids), -1)[:, res]
        # A bit of QPSK at amplitude A, in noise σ², has the LLR √8·A·Re(matched)/σ².
        parts = (symbols * self._scrambler[res].conj()).view(np.float32)
        return np.asarray(parts * (BOOST * np.float32(np.sqrt(8))))

    def read_labels(self, grids: Samples, gains: Samples, noise: Floats) -> tuple[Array, ...]:
        """Each frame's fingerprint and number, and whether they could be read."""
        llrs = self._header_llrs(grids, gains, noise, slice(self._label_res))
        decoded = self._label_code.decode(llrs)
        return *decoded.payloads.view(">u2").T, decoded.ok

    def search_number(self, grid: Samples, gains: Samples, noise: Floats) -> int | None:
        """The number of one frame of this profile, by trying them all. None if in doubt.

        Only 16 of the label's 56 bits are then unknown, so this reaches about 3 dB lower.
        """
        [llrs] = self._header_llrs(grid[None], gains[None], noise[None], slice(self._label_res))
        high, low = self._label_signs
        scores = ((high * (llrs / 2)) @ low.T).ravel().astype(float)
        best = int(scores.argmax())
        # The log likelihoods of the other numbers, and of bits that are no such label at all.
        others = np.log(np.exp(np.delete(scores, best) - scores[best]).sum() + 1e-300)
        no_label = np.sum(np.logaddexp(llrs / 2, -llrs / 2) - np.log(2)) + np.log(NUMBERS)
        return best if max(others, no_label - scores[best]) < -_SURE else None

    @cached_property
    def _label_signs(self) -> tuple[Floats, Floats]:
        """(256, bits) for each byte of the number. The code is affine, so they multiply."""
        numbers = np.r_[np.arange(256) << 8, np.arange(256)]
        labels = np.c_[np.full(512, self.fingerprint), numbers].astype(">u2").view(np.uint8)
        signs = 2 * self._label_code.encode(labels).astype(np.float32) - 1
        return signs[:256] * signs[0], signs[256:]

    def activity(self, fields: Labels) -> Array:
        """Who sends (frames, users)."""
        return np.unpackbits(fields, axis=1).view(np.bool_)[:, : self.scheme.num_users]

    def read_fields(self, grids: Samples, gains: Samples, noise: Floats) -> tuple[Array, Array]:
        """Each frame's field (frames, bytes), and whether it could be read."""
        llrs = self._header_llrs(grids, gains, noise, slice(self._label_res, self._header_res))
        decoded = self._field_code.decode(llrs.reshape(-1, self._field_code.coded_bits))
        is_read = np.asarray(decoded.ok.reshape(len(grids), -1).all(axis=1))
        return decoded.payloads.reshape(len(grids), -1), is_read


def during(values: Array, symbols: slice) -> Array:
    """These symbols of values (frames, symbols, subcarriers). A single symbol stands for all."""
    return values if values.shape[1] == 1 else values[:, symbols]
