"""Plans exact inference on a small factor graph, as steps for the table kernel.

Variables are eliminated one at a time. Each elimination joins the tables that hold the variable
into a bucket; messages pass up the tree of buckets and down again. The cost is the sum of the
bucket sizes, far below that of trying every input when the matrix is sparse.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array, Floats, Samples, for_kernel
from ...bindings import core
from ...patterns.distance import SearchTooLargeError

MOST_ENTRIES = 2**21

Scope = tuple[int, ...]


@dataclass(frozen=True)
class _Table:
    """Log-probabilities in the workspace: one for each choice of values, first variable slowest."""

    scope: Scope
    start: int


def elimination_order(scopes: Sequence[Scope], variables: int, size: int) -> list[Scope]:
    """Each bucket's variables, the eliminated one last; always takes the smallest bucket next."""
    too_large = SearchTooLargeError(f"an exact search needs over {MOST_ENTRIES:,} table entries")
    if any(size ** len(scope) > MOST_ENTRIES for scope in scopes):
        raise too_large
    linked = {variable: {variable} for variable in range(variables)}
    for scope in scopes:
        for variable in scope:
            linked[variable].update(scope)
    buckets: list[Scope] = []
    entries = 0
    while linked:
        variable = min(linked, key=lambda candidate: len(linked[candidate]))
        others = linked.pop(variable) - {variable}
        entries += size ** (len(others) + 1)
        if entries > MOST_ENTRIES:
            raise too_large
        for other in others:
            linked[other] = (linked[other] | others) - {variable}
        buckets.append((*sorted(others), variable))
    return buckets


class JunctionTree:
    """Marginals of variables that take `size` values each, one variable a column of `support`.

    Each nonzero row of `support` links its variables: through a noisy observation of their sum
    if `observed`, else through a table that the caller gives. With `fits`, each row's posterior
    mean log-likelihood follows the marginals in the result.
    """

    def __init__(self, support: Array, size: int, observed: bool, fits: bool = False) -> None:
        self._size = size
        self._variables = support.shape[1]
        self._steps: list[tuple[str, int, Array]] = []
        self._used = 0
        scopes = [tuple(np.flatnonzero(row).tolist()) for row in support if row.any()]
        buckets = elimination_order(scopes, self._variables, size)
        self.entries = sum(size ** len(bucket) for bucket in buckets)
        self._degrees = [len(scope) for scope in scopes] if observed else []
        priors = [self._allocate((variable,)) for variable in range(self._variables)]
        rows = [self._allocate(scope) for scope in scopes]
        beliefs = self._plan(priors + rows, buckets)
        self._fits = len(rows) if fits else 0
        for row in rows[: self._fits]:
            belief = next(beliefs[variable] for variable in beliefs if variable in row.scope)
            positions = [self._positions(table, belief.scope) for table in (belief, row)]
            self._steps.append(
                ("expect", self._allocate(()).start, np.concatenate(positions)[None])
            )

    def _allocate(self, scope: Scope) -> _Table:
        table = _Table(scope, self._used)
        self._used += self._size ** len(scope)
        return table

    def _positions(self, table: _Table, scope: Scope) -> Array:
        """Where the table keeps its entry for each choice of values of a scope that covers it."""
        positions = np.array([table.start], np.uint32)
        for variable in scope:
            stride = 0
            if variable in table.scope:
                stride = self._size ** table.scope[::-1].index(variable)
            steps = np.arange(self._size, dtype=np.uint32) * stride
            positions = np.add.outer(positions, steps).ravel()
        return positions

    def _combine(self, operation: str, target: _Table, sources: Sequence[_Table]) -> _Table:
        positions = np.column_stack([self._positions(source, target.scope) for source in sources])
        self._steps.append((operation, target.start, for_kernel(positions, np.uint32)))
        return target

    def _marginalise(self, source: _Table, scope: Scope) -> _Table:
        target = self._allocate(scope)
        dropped = tuple(variable for variable in source.scope if variable not in scope)
        positions = self._positions(source, scope + dropped).reshape(self._size ** len(scope), -1)
        self._steps.append(("marginalise", target.start, for_kernel(positions, np.uint32)))
        return target

    def _plan(self, waiting: list[_Table], buckets: Sequence[Scope]) -> dict[int, _Table]:
        beliefs: dict[int, _Table] = {}
        messages: dict[int, _Table] = {}
        for scope in buckets:
            variable = scope[-1]
            inside = [table for table in waiting if variable in table.scope]
            waiting = [table for table in waiting if variable not in table.scope]
            beliefs[variable] = self._combine("sum", self._allocate(scope), inside)
            if len(scope) > 1:
                messages[variable] = self._marginalise(beliefs[variable], scope[:-1])
                waiting.append(messages[variable])
        for variable, sent in reversed(messages.items()):
            parent = next(other for other in beliefs if other in sent.scope)
            returned = beliefs[parent]
            if len(returned.scope) > len(sent.scope):
                returned = self._marginalise(returned, sent.scope)
            # The parent's belief includes this bucket's own message, which must count only once.
            self._combine("subtract", sent, [returned, sent])
            self._combine("sum", beliefs[variable], [beliefs[variable], sent])
        for variable in range(self._variables):
            self._marginalise(beliefs[variable], (variable,))
        return beliefs

    def from_observations(
        self,
        observed: Samples,
        precision: Floats,
        contributions: Samples,
        priors: Floats | None,
        soft: bool,
    ) -> tuple[Floats, Floats]:
        """Posterior log-probabilities (variables, size, problems) up to a constant, and the fits.

        `observed` and `precision` have a row for each nonzero row of the support, `contributions`
        one for each of its entries and each value. `priors` is shaped as the result.
        """
        rows = self._variables * self._size
        tables = np.zeros((rows, 1), np.float32) if priors is None else priors.reshape(rows, -1)
        return self._run(tables, (observed, precision, contributions), soft, observed.shape[1])

    def from_tables(self, tables: Sequence[Floats], priors: Floats | None, soft: bool) -> Floats:
        """The same from a table of log-likelihoods (entries, problems) for each nonzero row."""
        problems = tables[0].shape[1]
        shape = (self._variables * self._size, problems)
        first = np.zeros(shape, np.float32) if priors is None else priors.reshape(shape)
        nothing = np.zeros((0, 1))
        return self._run(np.concatenate([first, *tables]), (nothing,) * 3, soft, problems)[0]

    def _run(
        self, tables: Floats, observations: tuple[Array, ...], soft: bool, problems: int
    ) -> tuple[Floats, Floats]:
        observed, precision, contributions = observations
        marginals = self._variables * self._size
        results = np.empty((marginals + self._fits, problems), np.float32)
        core.run_table_program(
            self._degrees,
            self._size,
            self._steps,
            self._used,
            for_kernel(tables, np.float32),
            for_kernel(observed, np.complex64),
            for_kernel(precision, np.float32),
            for_kernel(contributions, np.complex64),
            soft,
            results,
        )
        return results[:marginals].reshape(self._variables, self._size, -1), results[marginals:]
