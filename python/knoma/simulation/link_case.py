"""The case of a whole modem: a profile and a channel, as text that can be stored and sent."""

import json
import os
from dataclasses import dataclass
from functools import lru_cache

from .._base.checks import brief
from ..channels import UserChannel
from ..channels.antennas import checked_antennas
from ..channels.interferers import checked_interferers
from ..channels.moving import check_rates
from ..link import Link
from ..link.profile import BUILT_IN, Profile
from ..link.profile_keys import profile_from
from ..patterns import Scheme
from .case import Case
from .link_channel import LinkChannel
from .link_text import channel_text, read_channel, with_options


@dataclass(frozen=True, init=False)
class LinkCase(Case):
    """What one curve of the whole modem measures: `link`, through `channel`, sample by sample.

    `link` is a `Link`, or a profile as `Link` takes it. It is kept as a built-in name, or as the
    keys that differ from its direction's profile, in JSON. `channel` is "awgn" or "tdl-a" to
    "tdl-e", with options and interferers, as in "tdl-c:doppler=25,hold_power=true+tone:20".
    `antennas` and `correlation` are options of the channel too, and are kept in its text. The
    other fields of a case follow from the profile.
    """

    link: str = ""

    def __init__(
        self,
        link: str | os.PathLike[str] | Profile | Link,
        channel: str = "awgn",
        *,
        antennas: int = 1,
        correlation: float = 0,
    ) -> None:
        if not isinstance(channel, str):
            raise ValueError(f"a case's channel must be text, not {brief(channel)}")
        if is_link_text(link):
            text = str(link)
        else:
            given = (link if isinstance(link, Link) else Link(link)).profile
            text = _link_text(given)
            self.__setstate__({"_pattern_name": given._pattern_name})
        profile = _profile(text)
        antennas, correlation = checked_antennas(antennas, correlation)
        words = [f"antennas={antennas}"] * (antennas > 1)
        words += [f"correlation={correlation!r}"] * (correlation > 0)
        conditions = read_channel(with_options(channel, words), profile.cp_samples)
        _check(conditions, profile.sample_rate)
        vars(self).update(
            pattern=profile.scheme.pattern.text,
            detector="link",
            channel=channel_text(conditions),
            constellation=profile.constellation,
            weights=profile.weights,
            code=f"ldpc:payload_bytes={profile.payload_bytes},rate={profile.code_rate:g}",
            link=text,
        )
        if conditions.antennas > 1:
            vars(self).update(antennas=conditions.antennas, correlation=conditions.correlation)

    @property
    def is_link(self) -> bool:
        return True

    @property
    def needs_new_auto(self) -> bool:
        return False  # a profile has its own version

    @property
    def profile(self) -> Profile:
        return _profile(self.link)

    def scheme(self) -> Scheme:
        return self.profile.scheme

    def conditions(self) -> LinkChannel:
        return read_channel(self.channel, self.profile.cp_samples)


def is_link_text(link: object) -> bool:
    """Whether it says all about a profile, and so names no file."""
    return isinstance(link, str) and (link in BUILT_IN or link.startswith("{"))


def _link_text(profile: Profile) -> str:
    for name, built_in in BUILT_IN.items():
        if profile == built_in:
            return name
    usual = BUILT_IN[profile.direction].as_dict()
    changes = {key: value for key, value in profile.as_dict().items() if value != usual[key]}
    return json.dumps({"base": profile.direction, **changes})


@lru_cache(maxsize=64)
def _profile(text: str) -> Profile:
    if text in BUILT_IN:
        return BUILT_IN[text]
    try:
        return profile_from(json.loads(text))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"cannot use the profile {brief(text)}: {error}") from None


def _check(channel: LinkChannel, sample_rate: float) -> None:
    moving = channel.tdl, channel.delay_spread, channel.doppler, channel.linewidth
    check_rates(UserChannel(0, 0, 0, (1,), *moving), sample_rate)
    checked_interferers(channel.interferers, sample_rate)
