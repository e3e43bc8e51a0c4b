"""The package's shape: which way imports run, and what it exports."""

import ast
import graphlib
import importlib
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import knoma
from gnuradio.knoma.cli import main

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "python/knoma"
# Each part imports only from earlier rows.
LAYERS = [
    ["bindings", "version"],
    ["_base"],
    ["_readers", "virtual_radio"],
    ["patterns"],
    ["detection", "channels"],
    ["coding"],
    ["link", "analysis"],
    ["design", "io"],
    ["simulation"],
    ["blocks"],
    ["cli"],
    ["__init__", "__main__"],
]
LEVELS = {part: level for level, parts in enumerate(LAYERS) for part in parts}
PRIVATE = {"_base", "_readers", "bindings", "cli", "io"}
SUBPACKAGES = sorted({path.parent.name for path in PACKAGE.glob("*/*.py")} - PRIVATE)


def forbidden_imports(module, source):
    """What `source` may not import, even in a function. `module` is as ("link", "ofdm")."""
    own, found = module[0], []
    for node in ast.walk(ast.parse(source)):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        level, start = getattr(node, "level", 0), getattr(node, "module", None)
        for alias in node.names:
            name = f"{start}.{alias.name}" if start else alias.name
            if level:
                part = [*module[:-level], *name.split(".")][0]
                is_allowed = part == own or LEVELS.get(part, len(LAYERS)) < LEVELS[own]
            else:
                is_allowed = own == "blocks" or name.split(".")[0] not in ("gnuradio", "pmt")
            if not is_allowed:
                found.append(name)
    return found


def test_imports_run_one_way_and_only_blocks_import_gnu_radio():
    faults = {}
    for path in PACKAGE.rglob("*.py"):
        module = path.relative_to(PACKAGE).with_suffix("").parts
        assert module[0] in LEVELS, f"give {module[0]} a place in LAYERS"
        if found := forbidden_imports(module, path.read_text(encoding="utf-8")):
            faults["/".join(module)] = found
    assert not faults


@pytest.mark.parametrize(
    "source",
    [
        "from ..blocks import packet_sink",
        "from .. import analysis",
        "from .. import Scheme",
        "def f(): from gnuradio import gr",
        "import pmt",
    ],
)
def test_an_import_the_wrong_way_is_noticed(source):
    assert forbidden_imports(("link", "ofdm"), source)


def imported_modules(path):
    """The package's files that this one names, also inside functions and for type checks."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                places = [source / alias.name, source]
                files = [f for p in places for f in (p / "__init__.py", p.with_suffix(".py"))]
                yield next(file for file in files if file.is_file())


def test_no_imports_form_a_cycle():
    graph = {path: set(imported_modules(path)) - {path} for path in PACKAGE.rglob("*.py")}
    assert PACKAGE / "coding/feedback.py" in graph[PACKAGE / "coding/iterate.py"]
    graphlib.TopologicalSorter(graph).prepare()


@pytest.mark.parametrize("folder", ["link", "patterns"])
def test_the_modem_and_the_algebra_parse_no_files(folder):
    parsing = re.compile(r"\bopen\(|read_bytes|(import|from) (csv|json|sigmf|tarfile|yaml|zipfile)")
    sources = {path.name: path.read_text("utf-8") for path in (PACKAGE / folder).rglob("*.py")}
    assert not [name for name, text in sources.items() if parsing.search(text)]


STATE_OF_THE_PROCESS = """
import ctypes, importlib, os, signal, sys, threading, warnings
import numpy as np

def state():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    return dict(os.environ), handlers, threading.active_count(), warnings.filters[:], np.geterr()

def maps_large_blocks():
    "Whether glibc still gives a large block a mapping of its own, as it does by default."
    libc = ctypes.CDLL(None)
    libc.malloc.restype = ctypes.c_void_p
    return libc.malloc(2**21) % 4096 == 16

before = state(), maps_large_blocks()
from gnuradio import knoma
for name in sys.argv[1:]:
    importlib.import_module(f"gnuradio.knoma.{name}")
assert (state(), maps_large_blocks()) == before
assert "threadpoolctl" not in sys.modules
"""


def test_importing_changes_nothing_in_the_process(monkeypatch):
    monkeypatch.delenv("KMP_DUPLICATE_LIB_OK", raising=False)  # which threadpoolctl sets
    subprocess.run([sys.executable, "-c", STATE_OF_THE_PROCESS, *SUBPACKAGES, "cli"], check=True)


@pytest.mark.parametrize("name", SUBPACKAGES)
def test_a_subpackage_needs_no_import_of_its_own(name):
    script = f"from gnuradio import knoma; knoma.{name}.__all__"
    if name in ("blocks", "channels", "simulation"):  # loaded on first use, which was long ago here
        subprocess.run([sys.executable, "-c", script], check=True)
    assert name in dir(knoma)
    assert all(hasattr(getattr(knoma, name), each) for each in getattr(knoma, name).__all__)


def test_a_name_means_one_thing_and_a_thing_has_one_name():
    modules = [importlib.import_module(f"gnuradio.knoma.{name}") for name in SUBPACKAGES]
    pairs = {(name, id(getattr(each, name))) for each in [knoma, *modules] for name in each.__all__}
    names, things = zip(*pairs, strict=True)
    assert len(set(names)) == len(set(things)) == len(pairs)


def test_the_version_is_the_distributions(capsys):
    project = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    assert [knoma.__version__] == re.findall(r'^version = "(.*)"', project, re.MULTILINE)
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"knoma {knoma.__version__}\n"


def test_every_block_is_offered_at_the_top():
    assert set(dir(knoma)) - {*knoma.__all__, *SUBPACKAGES} == set(knoma.blocks.__all__)


def test_kernels_built_for_another_python_are_named(tmp_path):
    (folder := tmp_path / "bindings").mkdir()
    shutil.copy(PACKAGE / "bindings/__init__.py", folder)
    (folder / "_core.cpython-27-x86_64-linux-gnu.so").touch()
    command = [sys.executable, "-c", "import bindings"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert f"not built for {sys.executable}" in done.stderr
    assert "use the Python that _core.cpython-27-x86_64-linux-gnu.so was built for" in done.stderr
