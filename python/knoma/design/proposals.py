"""Schemes for a need: so many users on so many REs at an SNR."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .._base.checks import brief, finite_number, whole_number
from ..analysis.rates import snr_ratio
from ..patterns import Scheme
from ..patterns.factors import LARGEST_SIDE
from ..patterns.hadamard import has_hadamard, is_power_of_two
from ..patterns.layered_weights import power_spread_db
from ..patterns.pattern import MOST_USERS
from .prediction import LONE_USER, predict

# Each is used only if the users outnumber the REs; the single rows only if nothing else will do.
_OVERLOADED = ("F2x3", "F1x2", "F3x6", "F4x8")
_SINGLE_ROWS = tuple(f"[{' '.join('1' * users)}]" for users in range(3, 7))
_MOST = MOST_USERS // 4  # leaves room to round up to whole factors
LOWEST_BER = 1e-9  # that sampling still predicts
_LARGEST_LONG_PRODUCT = 4096  # beyond it, products have two factors: there would be too many
_FAST_ALLOWANCE_DB = 1.0  # that a scheme of fast transforms may lose and still be shown


@dataclass(frozen=True)
class Proposal:
    """A pattern with "auto" weights, and what it achieves under the recursive detector."""

    pattern: str
    family: str  # of the square factors: "OMA", "Walsh", "S-matrix" or "paper"
    num_users: int  # at least those asked for; predictions hold with all of them sending
    num_res: int
    snr_db: float  # of one user on one RE
    ebn0_db: float  # without a code
    ber: float  # without a code, of the mean user
    meets_target: bool
    code_rate: float  # the limit for a code without feedback to the detector
    energy: float  # that the mean user spends on a symbol, in REs
    power_spread_db: float
    operations: int  # a block: additions in combining, and candidates of a plain search


class _Square(NamedTuple):
    """A square factor by its closed forms, since building a thousand of them would be slow."""

    text: str
    size: int
    gain: float
    energy: float
    additions: int  # for each RE
    is_fast: bool = True  # whether no factor needs a dense product

    def times(self, other: "_Square") -> "_Square":
        return _Square(
            f"{self.text}*{other.text}",
            self.size * other.size,
            self.gain * other.gain,
            self.energy * other.energy,
            self.additions + other.additions,
            self.is_fast and other.is_fast,
        )


def propose(
    num_users: int,
    num_res: int,
    snr_db: float,
    *,
    target_ber: float = 1e-3,
    constellation: str = "qpsk",
    on_off: bool = False,
    equal_energy: bool = False,
) -> list[Proposal]:
    """Schemes for at least `num_users` on at most `num_res` REs, best first.

    Those that reach `target_ber` lead, by least energy; the rest follow by their error rate. There
    is one for each family of square factors and each overloaded factor, and a second if fast
    transforms do nearly as well for half the operations or fewer. `on_off` leaves Walsh spreading
    out. With `equal_energy`, `snr_db` is that of a user's whole energy on one RE, so a pattern that
    spreads must send more weakly.
    """
    users = whole_number("num_users", num_users, 1, _MOST)
    res = whole_number("num_res", num_res, 1, _MOST)
    snr_ratio(finite_number("snr_db", snr_db))
    if not LOWEST_BER <= finite_number("target_ber", target_ber) < 0.5:
        raise ValueError(f"target_ber must lie from {LOWEST_BER:g} to 0.5, not {target_ber:g}")
    if constellation not in ("bpsk", "qpsk"):
        raise ValueError(f"no predictions for {brief(constellation)}; use bpsk or qpsk")
    families = {"OMA": [_Square("", 1, 1, 1, 0)], "S-matrix": _s_matrices(res), "paper": _papers()}
    if not on_off:
        families["Walsh"] = _walsh_matrices(res)

    for factors in [(LONE_USER,) * (users <= res), _OVERLOADED, *zip(_SINGLE_ROWS)]:
        found: list[Proposal] = []
        for factor in factors:
            group = _Group(factor, constellation, snr_db, target_ber, equal_energy)
            for family, squares in families.items():
                if fitting := list(group.fitting(squares, users, res)):
                    found += group.proposals(family, fitting)
        if found:
            return sorted(found, key=_rank)
    most = len(_SINGLE_ROWS) + 2
    raise ValueError(
        f"no scheme puts {users:,} users on {res:,} REs; allow more REs, so that at most {most} "
        "users share each"
    )


def _rank(proposal: Proposal) -> tuple[float, ...]:
    # Rounded, so that equal schemes are told apart by their cost and not by a last bit.
    ber = float(f"{max(proposal.ber, LOWEST_BER):.6g}")
    energy = round(proposal.ebn0_db, 4)
    order = (0, energy, ber) if proposal.meets_target else (1, ber, energy)
    return (*order, proposal.operations, proposal.num_res)


class _Group:
    """An overloaded factor, or a lone user, under the terms of the need."""

    def __init__(
        self, factor: str, constellation: str, snr_db: float, target: float, equal_energy: bool
    ) -> None:
        self._factor, self._constellation = factor, constellation
        self._snr_db, self._target, self._equal_energy = snr_db, target, equal_energy
        self._scheme = scheme = Scheme(factor, constellation)
        self._energy = scheme.bits_per_symbol * 10 ** (scheme.ebn0_db(0) / 10)

    def fitting(self, squares: list[_Square], users: int, res: int) -> Iterator[_Square]:
        """Each square, repeated side by side until it holds the users, if that fits the REs."""
        groups = -(-users // self._scheme.num_users)
        for square in squares:
            whole = _repeated(square, -(-groups // square.size))
            if whole.size * self._scheme.num_res <= res:
                yield whole

    def proposals(self, family: str, squares: list[_Square]) -> Iterator[Proposal]:
        """The best, and the best of fast transforms if it is nearly as good and much cheaper."""
        square = self._best(squares)
        best = self._proposal(family, square)
        yield best
        weakest = self._combined_snr_db(square) - _FAST_ALLOWANCE_DB
        if fast := [s for s in squares if s.is_fast and self._combined_snr_db(s) >= weakest]:
            other = self._proposal(family, self._best(fast))
            if (
                2 * other.operations <= best.operations
                and other.ebn0_db <= best.ebn0_db + _FAST_ALLOWANCE_DB
                and other.meets_target == best.meets_target
            ):
                yield other

    def _best(self, squares: list[_Square]) -> _Square:
        """The weakest square that reaches the target; else, or at equal energy, the strongest."""

        def strength(square: _Square) -> float:
            return round(self._combined_snr_db(square), 6)

        def is_enough(square: _Square) -> bool:
            return predict(self._factor, self._constellation, strength(square)).ber <= self._target

        squares = sorted(
            squares, key=lambda square: (strength(square), -square.energy, -square.additions)
        )
        if self._equal_energy or not is_enough(squares[-1]):
            return squares[-1]
        enough = squares[bisect_left(squares, True, key=is_enough) :]
        return min(enough, key=lambda square: (square.energy, square.additions))

    def _re_snr_db(self, square: _Square) -> float:
        return self._snr_db - self._equal_energy * 10 * math.log10(self._energy * square.energy)

    def _combined_snr_db(self, square: _Square) -> float:
        return self._re_snr_db(square) + 10 * math.log10(square.gain)

    def _proposal(self, family: str, square: _Square) -> Proposal:
        scheme, is_alone = self._scheme, self._factor == LONE_USER
        prediction = predict(self._factor, self._constellation, self._combined_snr_db(square))
        parts = ["" if is_alone else self._factor, *square.text.split("*")]
        snr_db = self._re_snr_db(square)
        candidates = len(scheme.points) ** scheme.num_users
        return Proposal(
            pattern="*".join(filter(None, parts)) or LONE_USER,
            family=family,
            num_users=scheme.num_users * square.size,
            num_res=scheme.num_res * square.size,
            snr_db=snr_db,
            ebn0_db=scheme.ebn0_db(snr_db) + 10 * math.log10(square.energy),
            ber=prediction.ber,
            meets_target=prediction.ber <= self._target,
            code_rate=prediction.code_rate,
            energy=self._energy * square.energy,
            power_spread_db=power_spread_db(scheme.weights),
            operations=square.size * (scheme.num_res * square.additions + candidates),
        )


def _repeated(square: _Square, copies: int) -> _Square:
    """At least so many copies, by one identity factor or, beyond the largest, by two."""
    sides = [copies]
    if copies > LARGEST_SIDE:
        firsts = range(-(-copies // LARGEST_SIDE), LARGEST_SIDE + 1)
        sides = min(([first, -(-copies // first)] for first in firsts), key=math.prod)
    for side in sides:
        if side > 1:
            square = _Square(f"I{side}", side, 1, 1, 0).times(square)
    return square


def _additions(order: int) -> int:
    """For each RE, in a transform of a Hadamard matrix of this order."""
    return order.bit_length() - 1 if is_power_of_two(order) else order - 1


def _with_products(squares: list[_Square], res: int) -> list[_Square]:
    """The squares, given by rising size, and their products that fit; of equals, the cheapest."""
    found: dict[tuple[int, float], _Square] = {}
    latest, is_single = [square for square in squares if square.size <= res], True
    while latest:
        products = []
        limit = res if is_single else min(res, _LARGEST_LONG_PRODUCT)
        for square in latest:
            key = (square.size, square.energy)
            if key in found and found[key].additions <= square.additions:
                continue
            found[key] = square
            largest = min(square.size, limit // square.size)
            products += [square.times(other) for other in squares if other.size <= largest]
        latest, is_single = products, False
    return list(found.values())


def _walsh_matrices(res: int) -> list[_Square]:
    orders = filter(has_hadamard, range(2, LARGEST_SIDE + 1))
    singles = [_Square(f"H{n}", n, n, n, _additions(n), is_power_of_two(n)) for n in orders]
    return _with_products(singles, res)


def _s_matrices(res: int) -> list[_Square]:
    singles = [
        _Square(f"S{n - 1}", n - 1, n * n / (4 * (n - 1)), n / 2, _additions(n), is_power_of_two(n))
        for n in filter(has_hadamard, range(4, LARGEST_SIDE + 1))
    ]
    # S3 is the paper's P3, whose powers are a family of their own.
    return [s for s in _with_products(singles, res) if set(s.text.split("*")) != {"S3"}]


def _papers() -> list[_Square]:
    return [
        _Square(f"P3^{power}".removesuffix("^1"), 3**power, (4 / 3) ** power, 2**power, 2 * power)
        for power in range(1, 13)
    ]
