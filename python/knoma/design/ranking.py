"""The result of a search."""

from collections.abc import Sequence
from typing import overload

import numpy as np

from .._base.arrays import Array, frozen
from ..patterns import Pattern
from .classes import matrices_of


class Ranking(Sequence[Pattern]):
    """Factors, best first. It reads like a list, and builds each `Pattern` when asked for it.

    `rates` holds their sum rates. `counts` says how many sets of columns passed each stage of the
    search, with every row order counted.
    """

    def __init__(self, codes: Array, rows: int, rates: Array, counts: dict[str, int]) -> None:
        # Rounded, so that equal rates keep their order on every machine.
        order = np.argsort(-np.round(np.log(rates), 9), kind="stable")
        self._codes = codes[order]
        self._rows = rows
        self.rates = frozen(rates[order])
        self.counts = counts

    def __len__(self) -> int:
        return len(self._codes)

    @overload
    def __getitem__(self, index: int) -> Pattern: ...

    @overload
    def __getitem__(self, index: slice) -> list[Pattern]: ...

    def __getitem__(self, index: int | slice) -> Pattern | list[Pattern]:
        matrices = matrices_of(self._codes[index], self._rows)
        return list(map(Pattern, matrices)) if isinstance(index, slice) else Pattern(matrices)

    def __repr__(self) -> str:
        return f"<Ranking of {len(self):,} factors, best {self[0].text}>"
