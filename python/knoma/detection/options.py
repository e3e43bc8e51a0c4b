"""A detector's method and options, checked."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, frozen, numeric_array
from .._base.checks import brief, whole_number
from ..patterns import Scheme
from ..patterns.cancellation import checked_levels
from .methods import DETECTORS, INNER_METHODS, METHODS, inner_methods, options_of

_MOST_ITERATIONS = 1000
OR_OWN = ", or your own class, as in mine.Mine"


@dataclass(frozen=True)
class Options:
    method: str
    inner: str = "ml"
    cancel: tuple[int, ...] = ()
    search_all: bool = False
    iterations: int | None = None

    @property
    def solver(self) -> str:
        """The method that separates the users whom no combiner does."""
        return self.inner if self.method == "recursive" else self.method

    @property
    def passes(self) -> int | None:
        """The solver's iterations, or None if it has none."""
        if "iterations" not in options_of(self.method, self.inner):
            return None
        return self.iterations or DETECTORS[self.solver].iterations

    def __str__(self) -> str:
        inner = "" if self.inner == "ml" else f' with inner="{self.inner}"'
        search = f" {'and' if inner else 'with'} search_all" if self.search_all else ""
        return f'"{self.method}"{inner}{search}'


def _name(what: str, value: object, known: tuple[str, ...], other: str = "") -> str:
    if not isinstance(value, str) or value.lower() not in known:
        raise ValueError(f"unknown {what} {brief(value)}; use {', '.join(known)}{other}")
    return value.lower()


def checked_options(
    scheme: Scheme,
    method: object,
    inner: str,
    cancel: Iterable[int] | int,
    search_all: bool,
    iterations: int | None,
) -> Options:
    options = Options(
        _name("detector", method, METHODS, OR_OWN),
        _name("inner detector", inner, INNER_METHODS),
        checked_levels(scheme.pattern, cancel),
        bool(search_all),
        None if iterations is None else whole_number("iterations", iterations, 1, _MOST_ITERATIONS),
    )
    inners = inner_methods(options.method)
    if inners and options.inner not in inners:
        raise ValueError(
            f'the inner detector of "{options.method}" is {" or ".join(inners)}, '
            f"not {options.inner}"
        )
    given = {"inner": options.inner != "ml", "cancel": options.cancel, "search_all": search_all}
    for name, is_given in given.items():
        if is_given and name not in options_of(options.method):
            names = " and ".join(f'"{each}"' for each in METHODS if name in options_of(each))
            raise ValueError(f'{name} is an option of {names}, not of "{options.method}"')
    if options.cancel and search_all:
        raise ValueError("cancel needs combiners, and search_all uses none; leave one of them out")
    if iterations is not None and options.passes is None:
        names = ", ".join(f'"{name}"' for name, each in DETECTORS.items() if each.iterations)
        raise ValueError(f"iterations is an option of {names}, not of {options}")
    return options


def checked_users(scheme: Scheme, users: ArrayLike | None) -> Array:
    """The chosen users as indices, in the caller's order. None chooses all."""
    if users is None:
        return frozen(np.arange(scheme.num_users))
    array = np.atleast_1d(numeric_array("users", users))
    if array.ndim != 1 or not array.size or array.dtype.kind not in "iu":
        raise ValueError(f"users must list one or more whole numbers, not {brief(users)}")
    for user in (array.min(), array.max()):
        whole_number("a user", user, 0, scheme.num_users - 1)
    return frozen(array.astype(np.intp))
