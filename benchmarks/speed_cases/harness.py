"""Times a case beside its baseline in the same run."""

import platform
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from gnuradio import knoma
from gnuradio.knoma._base.arrays import Samples
from gnuradio.knoma.bindings import core
from gnuradio.knoma.channels import GaussianNoise

Row = Sequence[str]
RATIO_HEADINGS = ("Case", "Rate", "Baseline", "Its rate", "Ratio", "Target")


def machine() -> str:
    """The CPU and the SIMD target in use."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.machine()}, {core.simd_targets()[0]}"


def best_seconds(*cases: Callable[[], object], budget: float = 3.0) -> list[float]:
    """The shortest time of each case. They take turns, so that all meet the same load."""
    best = [float("inf")] * len(cases)
    deadline = time.perf_counter() + budget
    rounds = 0
    while rounds < 3 or time.perf_counter() < deadline:
        for index, case in enumerate(cases):
            for _ in range(3):  # the first call warms the cache
                start = time.perf_counter()
                case()
                best[index] = min(best[index], time.perf_counter() - start)
        rounds += 1
    return best


def ratio_row(
    case: str,
    baseline: str,
    items: float,
    seconds: Sequence[float],
    unit: str,
    target: float | None,
) -> Row:
    """`seconds` are ours and the baseline's, for the same number of `items`."""
    ours, theirs = (f"{figure(items / time / 1e6)} {unit}" for time in seconds)
    ratio = seconds[1] / seconds[0]
    verdict = "" if target is None else f"{target:g}" + ("" if ratio >= target else ", missed")
    return case, ours, baseline, theirs, figure(ratio), verdict


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def print_table(headings: Row, rows: Iterable[Row]) -> None:
    print(f"\n| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def received(scheme: knoma.Scheme, blocks: int, ebn0_db: float = 10) -> tuple[Samples, float]:
    """Noisy blocks of random labels, and their noise variance."""
    shape, noise_var = (blocks, scheme.num_users), 10 ** (-scheme.snr_db(ebn0_db) / 10)
    labels = np.random.default_rng(0).integers(len(scheme.points), size=shape, dtype=np.uint8)
    return GaussianNoise(0).add(scheme.modulate(labels), noise_var), noise_var
