"""An uplink slot of very many senders, summed without making each one's samples.

It is the same channel as `MovingChannel`'s, with leakage between subcarriers and symbols, to within
-50 dB. Two things make it quick:

- A sender's impulse response changes slowly, so a polynomial through its values at a few *nodes*
  gives it at all times. That holds over a row of the slot, and with fewer nodes over one symbol.
- Within a row, a sender's data symbols are all one waveform times an entry of its column of the
  pattern. So each node needs one filtering for each sender, and one Kronecker transform for all.

Phase noise is not smooth, and cannot be summed in this way.
"""

import numpy as np

from .._base.arrays import Array, Samples
from ..channels import UserChannel
from ..channels.moving import MovingChannel
from ..channels.oscillator import turn
from ..channels.tdl import PROFILES
from ..channels.user_channel import LOOK_AHEAD
from ..link.uplink.format import UplinkFormat
from .link_channel import LinkChannel

_FEWEST_SENDERS = 100  # Fewer are quick enough one by one.
_LARGEST_ERROR = 1e-3  # of a polynomial, for the fastest wave
# Of a symbol. A held power leaves out where two symbols' echoes overlap, and so errs by a few times
# the delay spread's share of a symbol: here up to 0.1 dB.
_LONGEST_HELD_SPREAD = 0.004
_MOST_KEPT_TAPS = 2**24  # of a batch of senders: 128 MiB


def _node_count(span: float, fastest: float) -> int:
    """For waves of up to `fastest` cycles a sample, over `span` samples."""
    from scipy import special

    # Chebyshev coefficient n of exp(jωx) has the size 2·|J_n(ω)|, which falls fast beyond n = ω.
    angle = np.pi * fastest * span
    count = int(angle) + 1
    while 2 * abs(special.jv(count, angle)) > _LARGEST_ERROR:
        count += 1
    return count


def _interpolation(count: int, span: float, times: Array) -> tuple[Array, Array]:
    """Chebyshev nodes from 0 to `span`, and their weights (*times.shape, count) at `times`."""
    orders = np.arange(count)  # Chebyshev polynomial n is cos(n·arccos(x)).
    angles = np.pi * (orders + 0.5) / count
    at_times = np.cos(np.arccos(2 * times / span - 1)[..., None] * orders)
    weights = at_times @ np.linalg.inv(np.cos(np.outer(angles, orders)))
    return (np.cos(angles) + 1) / 2 * span, weights.astype(np.float32)


class Crowd:
    """Each OFDM symbol is filtered into a *block*, which overlaps its neighbours by the taps."""

    def __init__(self, slots: UplinkFormat, conditions: LinkChannel) -> None:
        self._slots, self._conditions = slots, conditions
        rate, ofdm = slots.profile.sample_rate, slots.ofdm
        last = max(delay for delay, _ in PROFILES[conditions.tdl]) if conditions.tdl else 0
        self._taps = 2 * LOOK_AHEAD + int(conditions.delay + last * conditions.delay_spread * rate)
        self._block = ofdm.length + self._taps - 1
        self._row = (slots.row_symbols - 1) * ofdm.length + self._block
        hertz = conditions.doppler + conditions.drift * slots.frame_samples / rate
        self._fastest = hertz / rate + conditions.cfo / ofdm.size  # cycles a sample

    def pays(self, senders: int) -> bool:
        """Whether it can sum these senders, and sooner than one by one."""
        slots, conditions = self._slots, self._conditions
        spread = conditions.delay_spread * slots.profile.sample_rate / slots.ofdm.length
        return (
            senders >= _FEWEST_SENDERS
            and not conditions.linewidth
            and not (conditions.hold_power and spread > _LONGEST_HELD_SPREAD)
            and self._taps <= slots.ofdm.length
            and np.pi * self._fastest * self._row < min(senders, slots.row_symbols)  # the nodes
        )

    def sum(
        self, symbols: Samples, paths: dict[int, UserChannel]
    ) -> tuple[Samples, float, dict[int, float]]:
        """The samples (antennas, n), the mean energy and each sender's scale, as in a `Burst`.

        `symbols` are (users, rows, subcarriers), and `paths` has a channel for each user who sends.
        """
        from scipy import fft

        slots, length = self._slots, self._slots.ofdm.length
        inner, weights = _interpolation(
            _node_count(self._block, self._fastest), self._block, np.arange(self._block)
        )
        starts = np.arange(slots.row_symbols)[:, None] * length
        # From a row's nodes to those of each of its blocks: (symbols, block's nodes, row's nodes).
        nodes, self._to_blocks = _interpolation(
            _node_count(self._row, self._fastest), self._row, starts + inner
        )
        # The same for the data, as (row's nodes, block's nodes, REs).
        self._data_weights = self._to_blocks[slots.block_rows[0].symbols].T.copy()
        row_starts = np.arange(slots.rows)[:, None] * slots.row_symbols * length
        self._times = row_starts + nodes + 1 - LOOK_AHEAD
        size = fft.next_fast_len(self._block, real=True)
        self._dft = turn(-np.outer(np.arange(self._taps), np.arange(size)) / size)
        # (subcarriers, bins): the spectrum of an OFDM symbol that has a 1 on this one alone.
        alone = np.eye(len(slots.order), dtype=np.complex64)
        self._tones = fft.fft(slots.ofdm.modulate(alone, 0).reshape(-1, length), size)
        antennas = self._conditions.antennas
        self._spectra = np.zeros((slots.symbols, len(inner), antennas, size), np.complex64)

        energy, scales = 0.0, {}
        batch = max(_MOST_KEPT_TAPS // (self._times.size * antennas * self._taps), 1)
        for first in range(0, len(symbols), batch):
            waves = symbols[first : first + batch] @ self._tones
            taps = np.zeros((len(waves), *self._times.shape, antennas, self._taps), np.complex64)
            for user in paths.keys() & range(first, first + batch):
                mean, scales[user] = self._add_sender(
                    user, paths[user], waves[user - first], taps[user - first]
                )
                energy += mean
            self._add_data(first, waves, taps)

        blocks = fft.ifft(self._spectra, overwrite_x=True)[..., : self._block]
        blocks = np.einsum("span,np->asn", blocks, weights)
        samples = np.zeros((antennas, slots.frame_samples // length + 2, length), np.complex64)
        samples[:, : slots.symbols] = blocks[..., :length]
        samples[:, 1 : slots.symbols + 1, : self._taps - 1] += blocks[..., length:]
        in_slot = slice(LOOK_AHEAD - 1, LOOK_AHEAD - 1 + slots.frame_samples)
        return samples.reshape(antennas, -1)[:, in_slot], energy, scales

    def _add_sender(
        self, user: int, path: UserChannel, waves: Samples, taps: Samples
    ) -> tuple[float, float]:
        """Adds its pilots, and fills `taps` (rows, nodes, antennas, taps) for its data.

        Gives its mean energy, and the scale that holds its power.
        """
        from scipy import fft

        slots, conditions, bins = self._slots, self._conditions, self._dft.shape[1]
        channel = MovingChannel(
            path, slots.profile.sample_rate, conditions.antennas, conditions.correlation
        )
        responses = channel.impulse_responses(self._times.ravel()).swapaxes(0, 1)
        taps[..., : responses.shape[2]] = responses.reshape(*taps.shape[:3], -1)

        used, firsts = np.unique(slots.pilot_symbols[user], return_index=True)
        pilots = self._tones[slots.pilot_places[user]] * slots.pilots[user, :, None]
        if len(used) < len(pilots):  # Some share a symbol.
            pilots = np.add.reduceat(pilots, firsts)
        rows, in_row = np.divmod(used, slots.row_symbols)
        at_pilots = self._to_blocks[in_row] @ taps.reshape(*taps.shape[:2], -1).view("f4")[rows]
        heard = fft.fft(at_pilots.view(np.complex64).reshape(len(used), -1, *taps.shape[2:]), bins)
        heard *= pilots[:, None, None]

        shares = np.abs(slots.columns[user]) ** 2
        mean = (_energy(pilots) + shares.sum() * _energy(waves)) * 10 ** (path.level_db / 10)
        scale = 1.0
        if conditions.hold_power:
            arrived = _energy(heard) / heard.shape[1] + self._data_energy(shares, waves, taps)
            scale = (mean * conditions.antennas / arrived) ** 0.5 if arrived else 1.0
            taps *= np.float32(scale)
            heard *= np.float32(scale)
        self._spectra[used] += heard
        return float(mean / bins), float(scale)

    def _data_energy(self, shares: Array, waves: Samples, taps: Samples) -> float:
        """Over all bins and antennas, of each block by itself."""
        from scipy.linalg import toeplitz

        weights = self._data_weights.reshape(len(self._data_weights), -1)
        in_time = (self._data_weights * shares).reshape(weights.shape) @ weights.T
        total = 0.0
        for wave, own in zip(waves, taps, strict=True):
            in_delay = toeplitz(self._dft @ np.abs(wave) ** 2)  # the wave's autocorrelation
            weighted = (in_time @ own.reshape(len(own), -1)).reshape(-1, self._taps) @ in_delay
            total += float(np.vdot(own, weighted).real)
        return total / self._data_weights.shape[1]

    def _add_data(self, first: int, waves: Samples, taps: Samples) -> None:
        """Of the users from `first` on, as `_add_sender` left their `taps`."""
        slots, bins = self._slots, self._dft.shape[1]
        filtered = np.zeros((bins, slots.scheme.num_users), np.complex64)
        own = filtered[:, first : first + len(taps)]
        weights = self._data_weights * slots.amplitude
        for row, where in enumerate(slots.block_rows):
            sent = np.ascontiguousarray(waves[:, row].T)
            for antenna in range(self._conditions.antennas):
                total = np.zeros((weights.shape[1], bins, slots.scheme.num_res), np.complex64)
                for node, shares in enumerate(weights):
                    np.multiply(self._dft.T @ taps[:, row, node, antenna].T, sent, out=own)
                    total += shares[:, None] * slots.scheme.spread(filtered)
                self._spectra[where.symbols, :, antenna] += total.transpose(2, 0, 1)


def _energy(values: Samples) -> float:
    return float(np.vdot(values, values).real)
