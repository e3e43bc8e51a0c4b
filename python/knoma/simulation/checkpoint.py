"""The file in which a sweep keeps its counts, and from which it takes them up."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path

from .._base.errors import AdviceWarning
from .._base.files import check_writable
from .case import Case
from .names import pattern_names
from .own_source import OwnSource
from .results import Document, Point, read_document, write_document
from .tally import Counts

Key = tuple[Case, float, int, bool]  # with the SNR, the seed, and whether users are counted apart


class Checkpoint:
    """Points of other sweeps stay in the file, and so do those measured over radios."""

    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.path, stored = path, Document([])
        if path is not None:
            check_writable(path)
            if Path(path).exists():
                stored = read_document(path)
        self._resumes_auto1 = stored.resumes_auto1
        self._measured = [point for point in stored.points if point.case.is_radio]
        self.points = {_key(point): point for point in stored.points if not point.case.is_radio}

    def resumed(self, cases: list[Case], seed: int, per_user: bool) -> list[Case]:
        """The cases to run: a sweep that began when "auto" meant "auto1" goes on that way.

        That holds too for those of its cases that had no counts yet.
        """
        if not self._resumes_auto1:
            return cases
        begun = {case for case, _, *draws in self.points if draws == [seed, per_user]}
        old = [case if case in begun else case.with_auto1() for case in cases]
        # A sweep that asks for both weightings is no old one.
        changed = [was for was, case in zip(old, cases, strict=True) if was != case]
        if not changed or begun.isdisjoint(old) or not set(changed).isdisjoint(cases):
            return cases
        cause = (
            f"{self.path} was begun in version 1 of its format, so "
            f"{', '.join(pattern_names(changed).values())} goes on with the weights auto1, which "
            "that version called auto"
        )
        remedy = "for the better weights of auto, start afresh with another checkpoint or output"
        warnings.warn(AdviceWarning(cause, remedy), stacklevel=3)
        return old

    def warn_if_older(self, case: Case, own: OwnSource) -> None:
        """A case names a user's class, and does not know what the class did at the time."""
        if self.path is None or not own.source or all(key[0] != case for key in self.points):
            return
        if os.path.getmtime(own.path) > os.path.getmtime(self.path):
            cause = f"{own.path} has changed since {self.path} counted the errors of {own.name}"
            remedy = "if it now detects differently, delete that checkpoint and start again"
            warnings.warn(AdviceWarning(cause, remedy), stacklevel=3)

    def saved(self, key: Key, sample: Counts) -> Point | None:
        """The point so far, which must count the same things as `sample`."""
        point = self.points.get(key)
        if point and point.counts.layout != sample.layout:
            raise ValueError(
                f"a point in {self.path} does not count what this sweep does "
                f"({', '.join(sample.pooled)}); name another checkpoint"
            )
        return point

    def save(self, points: Iterable[Point]) -> None:
        """Adds these points, or replaces their earlier counts."""
        if self.path is not None and (news := {_key(point): point for point in points}):
            kept = [*self._measured, *{**self.points, **news}.values()]
            write_document(Document(kept, resumes_auto1=self._resumes_auto1), self.path)
            self.points.update(news)


def _key(point: Point) -> Key:
    return point.case, point.snr_db, point.seed, bool(point.users)
