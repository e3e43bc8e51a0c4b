"""Check the installation, and give the cure for each fault.

Nothing is changed, and no radio is looked for unless --radios is given.
The exit status is 1 if there is a fault. A note is about something optional.
"""

import argparse
import os
import shlex
import shutil
import site
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from importlib import metadata, util
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from .. import virtual_radio
from .._base.errors import InstallError

# Each module, and its name for pip.
LIBRARIES = {
    "loky": "loky",
    "matplotlib": "matplotlib",
    "scipy": "scipy",
    "sigmf": "sigmf",
    "threadpoolctl": "threadpoolctl",
    "tqdm": "tqdm",
    "yaml": "pyyaml",
    "zmq": "pyzmq",
}
RADIO_FINDERS = {"uhd-host": ["uhd_find_devices"], "soapysdr-tools": ["SoapySDRUtil", "--find"]}

_PACKAGE = Path(__file__).resolve().parents[1]
_BLOCKS = Path("share/gnuradio/grc/blocks")
_A_BLOCK = "knoma_spreader_cc.block.yml"
_PATIENCE_SECONDS = 120

# Run in a process of its own, since a GNU Radio that does not fit may crash.
_ASK_GNURADIO = """
from gnuradio import gr
from gnuradio.grc.core.Config import Config
print(gr.version(), *Config(gr.version(), prefs=gr.prefs()).block_paths, sep="\\n")
"""


class Finding(NamedTuple):
    verdict: Literal["ok", "note", "FAULT"]
    text: str
    cure: str = ""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--radios", action="store_true", help="look for radios, which broadcasts on the network"
    )


def run(args: argparse.Namespace) -> int:
    print(f"gr-knoma in {_PACKAGE}\nPython {sys.version.split()[0]} at {sys.executable}")
    findings = [_libraries(), *_gnuradio(), _virtual_radio()]
    if args.radios:
        findings += [_radios(package, command) for package, command in RADIO_FINDERS.items()]
    for finding in findings:
        print(f"{finding.verdict:6}{finding.text}")
        if finding.cure:
            print(f"      Cure: {finding.cure}")
    return int(any(finding.verdict == "FAULT" for finding in findings))


def _run(*command: str) -> tuple[bool, str]:
    """Whether the command worked, and its output if so, else its last words."""
    try:
        result = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_PATIENCE_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    if result.returncode == 0:
        return True, result.stdout.strip()
    words = (result.stderr.strip() or result.stdout.strip()).rpartition("\n")[2]
    return False, words or f"exit status {result.returncode}"


def _pip_install(*requirements: str) -> str:
    command = [sys.executable, "-m", "pip", "install"]
    if sys.prefix == sys.base_prefix:
        command.append("--user")
        if Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists():
            command.append("--break-system-packages")
    return shlex.join([*command, *requirements])


def _libraries() -> Finding:
    missing = [name for module, name in LIBRARIES.items() if util.find_spec(module) is None]
    if not missing:
        return Finding("ok", "All Python libraries are there")
    cure = _pip_install(f"numpy=={np.__version__}", *missing)  # or pip may replace NumPy
    return Finding("FAULT", f"Python libraries are missing: {', '.join(missing)}", cure)


def _gnuradio() -> Iterator[Finding]:
    spec = util.find_spec("gnuradio.gr")
    if spec is None or spec.origin is None:
        yield _without_gnuradio()
        return
    yield _numpy(Path(spec.origin).parents[2])
    works, answer = _run(sys.executable, "-c", _ASK_GNURADIO)
    if not works:
        cure = "mend any fault above, check PYTHONPATH and LD_LIBRARY_PATH, or reinstall GNU Radio"
        yield Finding("FAULT", f"GNU Radio does not load: {answer}", cure)
        return
    version, *block_paths = answer.splitlines()
    if version.lstrip("v").startswith("3.10."):
        yield Finding("ok", f"GNU Radio {version}")
    else:
        yield Finding("FAULT", f"GNU Radio is {version}", "install GNU Radio 3.10")
    yield _grc_blocks(block_paths)


def _without_gnuradio() -> Finding:
    for directory in dict.fromkeys([*os.get_exec_path(), "/usr/bin"]):
        python = shutil.which("python3", path=directory)
        if python and _run(python, "-c", "from gnuradio import gr")[0]:
            return Finding(
                "FAULT",
                f"Wrong Python for the blocks: this one has no GNU Radio, but {python} has",
                f"{shlex.quote(python)} -m venv --system-site-packages ~/knoma-env, "
                "then install gr-knoma with ~/knoma-env/bin/pip",
            )
    return Finding(
        "note", "No GNU Radio: all but the blocks and radios works", "install GNU Radio 3.10"
    )


def _numpy(gnuradio_packages: Path) -> Finding:
    """GNU Radio does not say which NumPy it was built for, so go by the one installed with it."""
    for beside in metadata.distributions(name="numpy", path=[str(gnuradio_packages)]):
        if beside.version.split(".")[0] != np.__version__.split(".")[0]:
            return Finding(
                "FAULT",
                f"NumPy {np.__version__} in {Path(np.__file__).parents[1]} "
                f"hides GNU Radio's NumPy {beside.version}",
                _pip_install(f"numpy=={beside.version}"),
            )
    return Finding("ok", f"NumPy {np.__version__}")


def _grc_blocks(block_paths: list[str]) -> Finding:
    for path in block_paths:
        if any(Path(path).rglob(_A_BLOCK)):
            return Finding("ok", f"GRC finds the blocks in {path}")
    text = "GNU Radio Companion (GRC) does not find the blocks"
    prefixes = [*_PACKAGE.parents, Path(sys.prefix), Path(site.getuserbase())]
    for directory in [_PACKAGE.parents[1] / "grc", *(prefix / _BLOCKS for prefix in prefixes)]:
        if (directory / _A_BLOCK).is_file():
            cure = f"export GRC_BLOCKS_PATH={shlex.quote(str(directory))}:$GRC_BLOCKS_PATH"
            if sys.prefix != sys.base_prefix:
                editor = shutil.which("gnuradio-companion") or "gnuradio-companion"
                cure += f" and start GRC with this Python: {shlex.join([sys.executable, editor])}"
            return Finding("FAULT", text, cure)
    return Finding("FAULT", f"{text}, and they are not installed", "install gr-knoma again")


def _virtual_radio() -> Finding:
    try:
        return Finding("ok", f"The virtual radio's driver is in {virtual_radio.plugin_path()}")
    except InstallError as error:
        return Finding("note", error.cause, error.remedy)


def _radios(package: str, command: list[str]) -> Finding:
    if not shutil.which(command[0]):
        return Finding("note", f"{command[0]} is not on PATH", f"install {package}")
    found, answer = _run(*command)
    if found:
        return Finding("ok", f"{command[0]} says:\n{answer}")
    cure = "check the radio's power, cable, USB permissions or network address"
    return Finding("note", f"{command[0]} found no radio: {answer}", cure)
