"""The conditions under which a link's bursts are drawn."""

from dataclasses import dataclass

from .._base.checks import brief, finite_number
from ..channels.antennas import checked_antennas
from ..channels.interferers import Interferer, checked_interferers
from ..channels.user_channel import LONGEST_DELAY, UserChannel


@dataclass(frozen=True)
class LinkChannel:
    """Each burst of each sender gets its own draw of these. The downlink has one sender.

    The first five are as in `channels.draw_channels`. With `hold_power`, each burst arrives with
    the energy that it has on average, as under ideal power control. The `interferers`' levels are
    over the received power without them.

    The fading differs between the `antennas` as `correlation` says, and so does the phase of
    whatever does not fade. Levels count on each antenna, and `hold_power` holds their mean.
    """

    tdl: str = ""
    delay_spread: float = 0  # s
    doppler: float = 0  # Hz
    linewidth: float = 0  # Hz
    drift: float = 0  # Hz/s, uniform within ± this
    delay: float = 0  # samples, uniform up to this
    cfo: float = 0  # subcarrier spacings, uniform within ± this
    level_db: float = 0  # uniform within ± this
    hold_power: bool = False
    interferers: tuple[Interferer, ...] = ()
    antennas: int = 1
    correlation: float = 0

    def __post_init__(self) -> None:
        UserChannel(0, 0, 0, (1,), self.tdl, self.delay_spread, self.doppler, self.linewidth)
        limits = {"drift": 1e12, "delay": LONGEST_DELAY, "cfo": 4096, "level_db": 100}
        for name in ("delay_spread", "doppler", "linewidth", *limits):
            vars(self)[name] = finite_number(name, getattr(self, name), 0, limits.get(name, 1e12))
        if not isinstance(self.hold_power, bool):
            raise ValueError(f"hold_power must be True or False, not {brief(self.hold_power)}")
        vars(self)["interferers"] = checked_interferers(self.interferers, None)
        antennas, correlation = checked_antennas(self.antennas, self.correlation)
        vars(self).update(antennas=antennas, correlation=correlation)
