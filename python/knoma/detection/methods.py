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


DETECTORS = {
    "recursive": Method("works factor by factor, as in the paper"),
    "ml": Method("is an exact search", ExactDetector),
    "mpa": Method("passes messages", MessagePassing, iterations=6),
    "sic": Method("cancels one user after another", SuccessiveCancellation),
    "lmmse": Method("is a linear filter", Lmmse, iterations=12, is_spectral=True),
    "ep": Method("is expectation propagation, for any size", iterations=12, is_spectral=True),
}
METHODS = tuple(DETECTORS)
INNER_METHODS = tuple(name for name, method in DETECTORS.items() if method.inner)
