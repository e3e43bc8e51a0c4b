"""The uplink's base station, apart from its radio."""

import math

from numpy.typing import ArrayLike

from ..._base.checks import finite_number
from ..packet import Frame, Packet
from ..phy.transmitter import Transmitter
from ..uplink.format import UplinkFormat
from ..uplink.receiver import UplinkReceiver
from .beacon import Burst, Cycle, Report

DEFAULT_LEAD = 0.1
_TARGET_EBN0_DB = 15  # well above what decoding needs, and within reach of a weak device
# Another device's mistimed probe raises the measured noise by about 6 dB. More than this may be a
# lasting rise in noise or gain, and ignoring it would lose packets.
_MOST_PASSING_NOISE_DB = 7


class BaseStation:
    """Receives the slots, and makes the beacons that time the devices and correct them.

    Beacons come out at least `lead_time` seconds before they are due, from the latest sample.
    Power control steers each user's `snr_db`, less its weight, to `target_snr_db`. With several
    antennas, that SNR is the mean over those that work.
    """

    def __init__(
        self,
        slots: UplinkFormat,
        users: ArrayLike | None = None,
        lead_time: float = DEFAULT_LEAD,
        target_snr_db: float | None = None,
    ) -> None:
        self._slots, self._cycle = slots, Cycle(slots)
        self._lead_time = finite_number("lead_time", lead_time, minimum=0)
        if target_snr_db is None:
            target_snr_db = slots.scheme.snr_db(_TARGET_EBN0_DB, slots.coded.code_rate)
        self.target_snr_db = finite_number("target_snr_db", target_snr_db)
        # The slots keep to the radio's clock, so a base station that restarts keeps the old ones.
        self.receiver = UplinkReceiver(slots, users, origin=0, is_open=self._cycle.is_open)
        self.receiver._is_sending = self._is_beacon
        self._transmitter = Transmitter(self._cycle.beacon)
        # The first frame loads SciPy, which would make the first beacons late.
        Transmitter(self._cycle.beacon).frame([])
        self._reports: dict[int, Report] = {}

    @property
    def counters(self) -> dict[str, int]:
        return {**self.receiver.counters, "beacons": self._transmitter.counters["frames"]}

    def set_time(self, seconds: float) -> None:
        """The time of the next sample on the radio's clock."""
        self.receiver.set_time(seconds)

    def push(self, samples: ArrayLike) -> tuple[list[Frame], list[Burst]]:
        """Takes samples (n,) or (antennas, n); gives the slots they end, and the beacons due."""
        frames = self.receiver.push(samples)
        for frame in frames:
            self._note(frame)
        return frames, self._beacons()

    def _is_beacon(self, seconds: float) -> bool:
        return not self._cycle.is_open(math.floor(seconds / self._cycle.slot_seconds))

    def _note(self, frame: Frame) -> None:
        """Only a CRC proves that the estimates are of this user, and sound."""
        slots, ofdm = self._slots, self._slots.ofdm
        senders, decoded = {packet.user for packet in frame.packets}, set(frame.decoded)
        for found in frame.estimates:
            if found.user in decoded:
                snr_db = found.snr_db
                if found.user not in senders:  # a probe, perhaps among others that are mistimed
                    excess_db = self.receiver.excess_noise_db(frame)
                    snr_db += min(max(excess_db, 0), _MOST_PASSING_NOISE_DB)
                weight_db = 20 * math.log10(abs(slots.scheme.weights[found.user]))
                self._reports[found.user] = Report(
                    frame.number,
                    found.delay,
                    snr_db - weight_db - self.target_snr_db,
                    found.frequency_offset * ofdm.size / slots.profile.sample_rate,
                )

    def _beacons(self) -> list[Burst]:
        period = self._cycle.seconds
        earliest = math.ceil((self.receiver.time + self._lead_time) / period)
        transmitter, bursts = self._transmitter, []
        if not earliest <= transmitter.number <= earliest + 2:  # too late, or the clock was reset
            transmitter.number = earliest
        while transmitter.number <= earliest:
            reports = [Packet(user, report.to_bytes()) for user, report in self._reports.items()]
            self._reports.clear()
            bursts.append(Burst(transmitter.number * period, transmitter.frame(reports)))
        return bursts
