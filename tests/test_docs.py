"""The manual's snippets and commands run, and its links lead somewhere.

A command that needs a radio, a cluster, root or an install goes through its program's parser
instead. One that this file has no rule for fails.
"""

import importlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import virtual_air
import yaml
from gnuradio import knoma
from gnuradio.knoma import cli
from gnuradio.knoma.link.profile_keys import read_profile

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "MANIFEST.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.DOTALL | re.MULTILINE)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)

# Options that reach outside the test: a command that has one is parsed, and never run.
OUTSIDE = ("uhd", "soapy", "zmq", "scheduler", "radios")
CUTS = {"simulate": ["--max-trials", "1", "--workers", "1"], "paper": ["--trials", "1000"]}


def prose(page):
    return FENCE.sub("", page.read_text())


def commands(text):
    """The words of each command in a block of shell."""
    lines = text.replace("\\\n", " ").replace(" && ", "\n").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def write_readers_files():
    """The files that the manual takes its reader to have."""
    shutil.copy(ROOT / "README.md", ".")
    Path("factor.csv").write_text("1,1,0\n1,0,1\n")
    scipy.io.savemat("weights.mat", {"weights": [4, 1, 1j]})
    graph = knoma.Pattern("[1 1 1 0 0 0; 1 0 0 1 1 0; 0 1 0 1 0 1; 0 0 1 0 1 1]").matrix()
    phases = np.random.default_rng(0).random((6, 4, 4))
    codewords = (graph.T[:, :, None] * np.exp(2j * np.pi * phases)).reshape(24, 4)
    np.savetxt("CS1.cb", codewords.view(float), header="6 4 4", comments="")


def run_knoma(arguments):
    args = cli._parser().parse_args(arguments)
    if any(getattr(args, option, None) for option in OUTSIDE):
        return
    status = cli.main(arguments + CUTS.get(arguments[0], []))
    # The doctor's status is a verdict on the machine.
    assert status in ((0, 1) if arguments[0] == "doctor" else (0,)), arguments


def run_python(arguments):
    """Run what follows the checkout's Python, with the checkout's paths made absolute."""
    if arguments[0] == "$(command -v grcc)":
        arguments = [shutil.which("grcc"), *arguments[1:]]
    arguments = [ROOT / word if word.startswith("examples/") else word for word in arguments]
    for example in (word for word in arguments if isinstance(word, Path)):
        assert not re.search("id: (uhd|soapy)_", example.read_text()), f"{example} opens a radio"
    settings = {"HOME": os.getcwd(), "GRC_BLOCKS_PATH": str(ROOT / "grc")}
    return virtual_air.run(*arguments, env=os.environ | settings).stdout


def parse_dask(arguments):
    module = importlib.import_module(f"distributed.cli.dask_{arguments[0]}")
    assert not module.main.make_context(arguments[0], arguments[1:]).params.get("preload_argv")


def parse_installer(program, arguments):
    """Let the program read its options where it can do nothing: with --help, or with no source."""
    modules = {"pip": ["-m", "pip"], "python": []}
    start = [sys.executable, *modules[program]] if program in modules else [program]
    idle = program in ("cmake", "cpack")
    arguments = arguments if idle else [*arguments, "--help"]
    done = subprocess.run(
        start + arguments, capture_output=True, text=True, env=os.environ | {"LC_ALL": "C"}
    )
    assert idle or done.returncode == 0, done.stderr
    assert not re.search("unknown argument|usage:", done.stderr, re.IGNORECASE), done.stderr


def check_tool(name, arguments):
    """The scripts in tools/ install first, so only what they pass on is checked."""
    assert os.access(ROOT / name, os.X_OK), name
    if name == "tools/demo":
        cli._parser().parse_args(["demo", *arguments])
    else:
        assert all((ROOT / path).exists() for path in arguments), arguments


def run_command(words, monkeypatch):
    while words[0] == "sudo" or re.match(r"[A-Z_]+=", words[0]):
        words = words[1:]
    first, *arguments = (word for word in words if word != "&")
    program = "python" if first == "$(tools/find-python)" else Path(first).name
    match [program, *arguments]:
        case ["knoma", *_]:
            run_knoma(arguments)
        case ["echo", text, "|", *rest]:
            pipe = io.BufferedReader(io.BytesIO(f"{text}\n".encode()))
            monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(pipe))
            run_command(rest, monkeypatch)
        case ["export", setting, *rest] if setting.endswith("=$(.venv/bin/python"):
            assert Path(run_python([word.rstrip(")") for word in rest]).strip()).is_dir()
        case ["python", "$(command -v gnuradio-companion)"] | ["gnuradio-companion"]:
            assert shutil.which("gnuradio-companion")
        case ["python", "-m", "venv" | "pip", *_] | ["pip" | "apt-get" | "cmake" | "cpack", *_]:
            parse_installer(program, arguments)
        case ["python", *_] if first == ".venv/bin/python":
            run_python(arguments)
        case ["dask", *_]:
            parse_dask(arguments)
        case _ if first.startswith("tools/"):
            check_tool(first, arguments)
        case _:
            pytest.fail(f"no rule runs or parses `{shlex.join(words)}`; add one to run_command")


def run_snippet(code, page, names):
    assert not re.search(r"import .*\b(uhd|soapy)\b|gnuradio\.(uhd|soapy)", code), "opens a radio"
    if "def add_arguments" in code:  # the example of a subcommand
        names["__package__"] = cli.__name__
        code += "\nadd_arguments(parser := argparse.ArgumentParser())"
        code += "\nrun(parser.parse_args(['P3']))"
    exec(compile(code, f"a snippet of {page.name}", "exec"), names)


@each_page
def test_snippets_and_commands_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", "")  # a snippet sets it; this puts it back
    write_readers_files()
    Path("build").mkdir()
    names = {}  # a snippet may go on from those above it
    for language, text in FENCE.findall(page.read_text()):
        if language == "python" and (saved := re.match(r"# (\w+)\.py\n", text)):
            Path(f"{saved[1]}.py").write_text(text)  # a file that the reader is told to save
            sys.modules.pop(saved[1], None)  # another page may have one of this name
        elif language == "text" and (saved := re.match(r"# (\w+\.csv)\n", text)):
            Path(saved[1]).write_text(text)
        elif language == "python":
            run_snippet(text, page, names)
        elif language == "sh":
            subprocess.run(["bash", "-n"], input=text, text=True, check=True)
            for words in commands(text):
                run_command(words, monkeypatch)
        elif language == "yaml":
            Path("shown.yml").write_text(text)
            read_profile("shown.yml")
        else:
            assert language in ("", "text"), f"no rule for a block of {language}"
            assert not re.search(r"^(knoma [a-z]|tools/)", text, re.MULTILINE), "mark it as sh"


@each_page
def test_commands_options_and_files_named_in_the_text_exist(page):
    (subcommands,) = cli._parser()._subparsers._group_actions
    for span in re.findall(r"`([^`]+)`", prose(page)):
        if named := re.match(r"knoma ([a-z]+)", span):
            options = subcommands.choices[named[1]]._option_string_actions
            assert set(re.findall(r" (--?[a-z][\w-]*)", span)) <= set(options), span
        folders = "benchmarks|docs|examples|grc|python|tests|tools"
        for path in re.findall(rf"(?:^| )((?:{folders})/[\w./-]*)", span):
            assert "NAME" in path or (ROOT / path).exists(), path


def links(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", prose(page))
    return [target.partition("#")[::2] for target in targets if "://" not in target]


@each_page
def test_links_and_images_resolve(page):
    for name, anchor in links(page):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target).lower(), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
            assert anchor in anchors, f"{name}#{anchor}"


def test_the_readme_lists_every_page_and_every_image_is_shown():
    assert set(PAGES[2:]) <= {ROOT / name for name, _ in links(PAGES[0])}
    shown = {page.parent / name for page in PAGES for name, _ in links(page)}
    assert set((ROOT / "docs/images").iterdir()) <= shown


def test_the_citation_and_the_manifest_agree_with_the_package():
    project = dict(re.findall(r'^(\w+) = .*?"(.*)"', (ROOT / "pyproject.toml").read_text(), re.M))
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    manifest = yaml.safe_load((ROOT / "MANIFEST.md").read_text().partition("\n---\n")[0])
    assert citation["version"] == project["version"]
    assert citation["license"] == manifest["license"] == project["license"]
    assert manifest["brief"] == project["description"]
