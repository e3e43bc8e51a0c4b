"""Run the numeric tests with NumPy's and our widest instruction sets switched off.

NumPy reads its switch as it loads, so this starts pytest afresh, with this file as a plugin.
Processes that a test starts inherit NumPy's switch, but not that of our kernels.
"""

import os
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from gnuradio.knoma.bindings import core

TESTS = [
    "tests/analysis",
    "tests/channels",
    "tests/coding",
    "tests/design",
    "tests/detection",
    "tests/fuzz",
    "tests/kernels",
    "tests/link",
    "tests/patterns",
    "tests/release",
    "tests/simulation",
]
SWITCH = "NPY_DISABLE_CPU_FEATURES"
# How NumPy's and Highway's names for each family start, the widest family first.
FAMILIES = [
    ("AVX512", "X86_V4", "AVX3", "AVX10"),
    ("AVX", "F16C", "FMA", "XOP", "X86_V3"),
    ("NEON", "ASIMD", "SVE"),
    ("SSE", "SSSE", "POPCNT"),
]

_chosen_targets: list[str] = []


def widest(names: list[str]) -> list[str]:
    """Those of the widest family among these instruction sets."""
    families = ([name for name in names if name.startswith(starts)] for starts in FAMILIES)
    return next(filter(None, families), [])


def numpy_sets() -> list[str]:
    """What NumPy dispatches to in this process. Its baseline cannot be switched off."""
    package = "numpy.core" if np.__version__.startswith("1.") else "numpy._core"
    build = import_module(f"{package}._multiarray_umath")
    return [name for name in build.__cpu_dispatch__ if build.__cpu_features__[name]]


def pytest_configure() -> None:
    if still_on := set(os.environ[SWITCH].split()) & set(numpy_sets()):
        raise pytest.UsageError(f"NumPy still uses {', '.join(sorted(still_on))}")
    targets, use_target = core.simd_targets(), core.use_simd_target
    narrow = [name for name in targets if name not in widest(targets)]
    if not narrow:
        raise pytest.UsageError(f"the kernels have nothing narrower than {targets[-1]}")

    def note_and_use_target(name: str) -> None:
        use_target(name)
        _chosen_targets.append(name)

    # Tests that go through the targets end on the first of this list.
    core.simd_targets = narrow.copy
    core.use_simd_target = note_and_use_target
    core.use_simd_target(narrow[0])


@pytest.hookimpl(trylast=True)  # after the fixtures have put the target back
def pytest_runtest_teardown() -> None:
    assert _chosen_targets[-1] == core.simd_targets()[0], "a test left another target chosen"


def pytest_report_header() -> list[str]:
    return [
        f"NumPy {np.__version__} runs on: {' '.join(['baseline', *numpy_sets()])}",
        f"NumPy runs without: {os.environ[SWITCH] or 'nothing, as it has only its baseline'}",
        f"The kernels run on: {_chosen_targets[-1]}",
    ]


def main() -> None:
    os.environ[SWITCH] = " ".join([*os.environ.get(SWITCH, "").split(), *widest(numpy_sets())])
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the tests already fill every core
    here = Path(__file__).resolve()
    paths = [str(here.parent), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    options = ["-p", here.stem, "--numprocesses=auto", "--maxprocesses=8"]
    options += ["-o", f"testpaths={' '.join(TESTS)}"]  # so that paths given replace them
    os.execv(sys.executable, [sys.executable, "-m", "pytest", *options, *sys.argv[1:]])


if __name__ == "__main__":
    main()
