"""Builds the engine for a method and its options."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

from .._base.arrays import Array
from .._base.checks import brief
from ..patterns import Scheme
from ..patterns.distance import SearchTooLargeError
from ..patterns.groups import Groups
from .direct import DirectEngine
from .engine import Engine, chosen
from .inner.lmmse import Lmmse
from .inner.ml import ExactDetector
from .inner.mpa import DEFAULT_ITERATIONS, MessagePassing
from .inner.sic import SuccessiveCancellation
from .inner.systems import InnerFactory
from .observation import Observation
from .options import SPECTRAL_METHODS, Options
from .recursive.cancellation import CancellingEngine
from .recursive.combiner import Combiner
from .recursive.engine import RecursiveEngine
from .routing import Route, SpectralRoutes


def _inner_factory(options: Options) -> InnerFactory:
    factories: dict[str, InnerFactory] = {
        "ml": ExactDetector,
        "mpa": partial(MessagePassing, iterations=options.iterations or DEFAULT_ITERATIONS),
        "sic": SuccessiveCancellation,
        "lmmse": Lmmse,
    }
    return factories[options.solver]


def _engine(scheme: Scheme, options: Options, users: Array | None) -> Engine:
    inner = _inner_factory(options)
    groups = Groups(scheme.pattern.factors, options.search_all)
    if options.method != "recursive":
        return chosen(DirectEngine(scheme, inner), scheme.num_users, users)
    if options.cancel:
        return chosen(
            CancellingEngine(scheme, groups, inner, options.cancel), scheme.num_users, users
        )
    return RecursiveEngine(scheme, groups, Combiner(scheme.pattern, groups, users), inner, users)


def _advice(scheme: Scheme, options: Options) -> Options:
    """The nearest request that is not too large."""
    recursive = replace(options, method="recursive", inner="ml", iterations=None)
    for candidate in (recursive, replace(recursive, inner="mpa"), Options("recursive")):
        try:
            _engine(scheme, candidate, None)
        except SearchTooLargeError:
            continue
        return candidate
    return Options("ep")


class Method:
    """A method with its options: `engine` is its usual engine, and `routes` picks for a call."""

    def __init__(self, scheme: Scheme, options: Options, users: Array | None) -> None:
        self._scheme, self._options, self._users = scheme, options, users
        self._routes = None
        if options.method in SPECTRAL_METHODS:
            self._routes = SpectralRoutes(scheme, options)
            self.engine = chosen(self._routes.structured, scheme.num_users, users)
            return
        try:
            self.engine = _engine(scheme, options, users)
        except SearchTooLargeError as error:
            raise ValueError(
                f"{brief(scheme.pattern.text)} with {len(scheme.points)} points is too large for "
                f"{options}: {error}; use the detector {_advice(scheme, options)}"
            ) from None

    def routes(self, observation: Observation) -> Iterator[Route]:
        """The engines for this channel, each with its blocks."""
        if self._routes:
            users = self._scheme.num_users
            return (
                (blocks, chosen(engine, users, self._users), part)
                for blocks, engine, part in self._routes(observation)
            )
        if observation.gains is not None and self._options.method == "recursive":
            return self._stand_in.routes(observation)
        return iter([(slice(None), self.engine, observation)])

    @cached_property
    def _stand_in(self) -> "Method":
        """What replaces the recursion when the channel breaks the Kronecker structure."""
        options = Options(self._options.inner, iterations=self._options.iterations)
        try:
            method = Method(self._scheme, options, self._users)
        except ValueError:
            options = Options("ep")
            method = Method(self._scheme, options, self._users)
        warnings.warn(
            f'gains breaks the Kronecker structure that "recursive" needs, so {options} runs on '
            "the whole matrix instead; ask for that detector to silence this",
            stacklevel=5,
        )
        return method
