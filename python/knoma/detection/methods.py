"""The table of detectors, from which Python, the command line and GRC take their names.

A new detector is a file in `inner/` and a row here. `tools/update_grc.py` carries it into GRC.
"""

from collections.abc import Callable
from typing import NamedTuple

from .inner.lmmse import Lmmse
from .inner.ml import ExactDetector
from .inner.mpa import MessagePassing
from .inner.sic import SuccessiveCancellation
from .inner.systems import InnerDetector


class Method(NamedTuple):
    summary: str  # follows the name in a sentence
    inner: Callable[..., InnerDetector] | None = None  # its class, if it solves small systems
    iterations: int | None = None  # the default, if it iterates
    is_spectral: bool = False  # whether, on a whole pattern, the engines in `ep/` run it
    options: tuple[str, ...] = ()  # those that it takes, other than `iterations`


DETECTORS = {
    "recursive": Method(
        "works factor by factor, as in the paper", options=("inner", "cancel", "search_all")
    ),
    "ml": Method("is an exact search", ExactDetector),
    "mpa": Method("passes messages", MessagePassing, iterations=6),
    "sic": Method("cancels one user after another", SuccessiveCancellation),
    "lmmse": Method("is a linear filter", Lmmse, iterations=12, is_spectral=True),
    "ep": Method(
        "is expectation propagation, for any size",
        iterations=12,
        is_spectral=True,
        options=("inner",),
    ),
}
METHODS = tuple(DETECTORS)
INNER_METHODS = tuple(name for name, method in DETECTORS.items() if method.inner)
METHOD_OPTIONS = ("inner", "cancel", "search_all", "iterations")  # each applies to some methods
COMMON_OPTIONS = ("users", "allow_ambiguous", "threads")  # never passed to a user's own class


def is_own(method: object) -> bool:
    """Whether this is a user's class, or its name as "module.Class". Nothing is imported."""
    return isinstance(method, type) or (isinstance(method, str) and "." in method)


def inner_methods(method: str) -> tuple[str, ...]:
    """The values of `inner` that a built-in method takes."""
    if "inner" not in DETECTORS[method].options:
        return ()
    return ("ml", "lmmse") if DETECTORS[method].is_spectral else INNER_METHODS


def options_of(method: str, inner: str = "ml") -> tuple[str, ...]:
    """Those of `METHOD_OPTIONS` that apply to a built-in method with this inner detector."""
    solver = DETECTORS[inner if method == "recursive" else method]
    filters_once = method == "recursive" and solver.is_spectral  # as an inner `lmmse` does
    iterates = solver.iterations is not None and not filters_once
    return DETECTORS[method].options + (("iterations",) if iterates else ())
