"""The benchmarks need only what `tools/demo` installs."""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "benchmarks"
# Python puts a script's folder first on its path, as it puts the working directory for -c.
IMPORT_ALL = """
import importlib, sys
sys.modules.update(dict.fromkeys(sys.argv[1].split()))  # importing one of these now fails
path = sys.path.copy()
for name in sys.argv[2:]:
    importlib.import_module(name)
    assert sys.path == path, f"{name} changes sys.path"
"""


def dev_modules():
    extra = re.search(r"^dev = \[(.*?)^\]", (ROOT / "pyproject.toml").read_text(), re.M | re.S)[1]
    return [name.replace("-", "_") for name in re.findall(r'^ +"([\w-]+)', extra, re.M)]


def test_every_benchmark_imports_without_the_tests_or_their_packages():
    blocked = [*dev_modules(), "xdist", *(path.stem for path in ROOT.glob("tests/*.py"))]
    paths = [path.relative_to(FOLDER).with_suffix("") for path in FOLDER.rglob("[!_]*.py")]
    names = [".".join(path.parts) for path in paths]
    assert {"hypothesis", "reference"} <= set(blocked)
    assert {"speed", "speed_cases.real_time"} <= set(names)
    command = [sys.executable, "-c", IMPORT_ALL, " ".join(blocked), *names]
    done = subprocess.run(command, cwd=FOLDER, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not done.stdout, "a benchmark measures on import"
