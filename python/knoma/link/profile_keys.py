"""A profile from its keys and back, whether a file or a recording holds them."""

import difflib
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from .._base.checks import brief
from .._base.errors import AdviceWarning
from .._base.files import atomic_write
from .._readers.array_files import file_named
from .._readers.profile_yaml import as_number, as_rate, keys_text, read_keys
from .._readers.scheme_files import read_weights
from ..patterns import Pattern
from ..patterns.layered_weights import power_spread_db
from ..patterns.text import format_factors, legend_text, parse_factors
from ..patterns.weights import keeps_auto1
from .profile import BUILT_IN, FORMAT_VERSIONS, UPLINK_KEYS, Profile, weights_text


def read_profile(path: str | os.PathLike[str]) -> Profile:
    """The profile in a YAML file. An "@FILE" in it is read now, relative to that file."""
    try:
        return profile_from(read_keys(path), Path(path).parent)
    except FileNotFoundError:
        raise ValueError(
            f"there is no profile {brief(os.fspath(path))}{_suggestion(str(path), BUILT_IN)}; "
            f"name a file or one of {', '.join(BUILT_IN)}"
        ) from None
    except OSError as error:
        raise ValueError(f"cannot read the profile {path}: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"cannot use the profile {path}: {error}") from None


def write_profile(profile: Profile, path: str | os.PathLike[str]) -> None:
    """Save a profile that needs no other file."""
    with atomic_write(path) as file:
        file.write(profile_text(profile).encode())


def profile_text(profile: Profile) -> str:
    """The profile as YAML."""
    return keys_text(self_contained(profile).as_dict())


def self_contained(profile: Profile, folder: Path = Path()) -> Profile:
    """The profile with each "@FILE", relative to `folder`, replaced by the file's values."""
    if path := file_named(profile.weights):
        profile = replace(profile, weights=weights_text(read_weights(folder / path)))
    if "@" in profile.pattern:
        factors = parse_factors(profile.pattern, folder)
        profile = replace(profile, pattern=format_factors(factors))
        vars(profile)["_pattern_name"] = legend_text(factors)
    return profile


def profile_from(values: Mapping[str, object], folder: Path | None = None) -> Profile:
    """The profile with these keys. Without a `folder`, it may not name other files."""
    values = dict(values)
    stated = values.pop("version", 1)
    version = as_number("version", stated)
    if version not in FORMAT_VERSIONS:
        raise ValueError(
            f"it has version {brief(stated)}, and this knoma reads versions 1 to "
            f"{FORMAT_VERSIONS[-1]}; use a newer knoma"
        )
    default = "uplink" if str(values.get("direction")).lower() == "uplink" else "downlink"
    base = values.pop("base", None)
    if base is not None and str(base).lower() not in BUILT_IN:
        raise ValueError(
            f"the base {brief(base)} is not built in{_suggestion(str(base), BUILT_IN)}; "
            f"use one of {', '.join(BUILT_IN)}"
        )
    profile = BUILT_IN.get(str(base or default).lower(), Profile())

    keys = [field.name for field in fields(Profile)]
    changes: dict[str, Any] = {}
    for key, value in values.items():
        if key not in keys:
            known = ["version", "base", *keys]
            remedy = _suggestion(key, known) or f"; the keys are {', '.join(known)}"
            raise ValueError(f"unknown key {brief(key)}{remedy}")
        if not isinstance(getattr(profile, key), str):
            value = (as_rate if key == "sample_rate" else as_number)(key, value)
        elif key == "direction" and isinstance(value, str):
            value = value.lower()
        changes[key] = value
    profile = replace(profile, **changes)
    for key in UPLINK_KEYS:
        if key in changes and profile.direction == "downlink":
            raise ValueError(f"{key} is for the uplink; remove it, or set `direction: uplink`")
    if folder is not None:
        profile = self_contained(profile, folder)
    elif "@" in profile.pattern + profile.weights:
        raise ValueError("it names another file with @; write the values out")
    says_auto = profile.weights.strip().lower() == "auto"
    if version == 1 and says_auto and not keeps_auto1(Pattern(profile.pattern)):
        return _with_auto1(profile, is_editable=folder is not None)
    _ = profile.scheme  # so that a bad pattern is reported with the file's name
    return profile


def _with_auto1(profile: Profile, is_editable: bool) -> Profile:
    """The profile with the weights that `auto` gives a matrix of one's own in version 1."""
    profile = replace(profile, weights="auto1")
    remedy = "set `version: 2` at both ends for weights that are chosen by their error rate"
    try:
        weights = profile.scheme.weights
    except ValueError as error:
        if "power spread" in str(error):
            raise ValueError(f"{error}; or {remedy}") from None
        raise
    spread_db = power_spread_db(weights)
    if is_editable and spread_db > 0 and not weights.imag.any():
        cause = (
            "in a profile of version 1, or of no version, `weights: auto` stacks the users of "
            f"your matrix in layers of power over {spread_db:.0f} dB"
        )
        warnings.warn(AdviceWarning(cause, remedy), stacklevel=6)  # whoever builds the link
    return profile


def _suggestion(word: str, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(word[:100].lower(), list(choices), n=1)
    return f" (did you mean {close[0]}?)" if close else ""
