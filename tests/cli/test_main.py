import os
import subprocess
import sys

import pytest
from gnuradio.knoma import cli

COMMAND = [sys.executable, "-m", "gnuradio.knoma"]
UNLOADED = "knoma: cannot load a library ({}); `knoma doctor` names what is missing\n"


@pytest.fixture
def add_command(tmp_path, monkeypatch):
    """Add the subcommand `try-out`, whose `run` is the given statement, by adding a file."""

    def add(statement):
        (tmp_path / "_helper.py").write_text("raise AssertionError('not a subcommand')")
        (tmp_path / "try_out.py").write_text(
            '"""Is 100% a test."""\n'
            "from .._base import errors\n"
            "def add_arguments(parser): parser.add_argument('--status', type=int)\n"
            f"def run(args): {statement}\n"
        )
        monkeypatch.setattr(cli, "__path__", [*cli.__path__, str(tmp_path)])

    yield add
    sys.modules.pop(f"{cli.__name__}.try_out", None)


def test_a_new_file_is_a_new_subcommand(add_command, capsys):
    add_command("return args.status")
    assert cli.main(["try-out"]) == 0
    assert cli.main(["try-out", "--status", "7"]) == 7
    with pytest.raises(SystemExit):
        cli.main(["--help"])
    assert "Is 100% a test." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("statement", "status", "message"),
    [
        (r"raise ValueError('bad [[1]\n [2]]')", 2, "knoma: bad [[1] [2]]\n"),
        ("open('no/such')", 2, "knoma: no/such: No such file or directory\n"),
        ("import no_such", 2, UNLOADED.format("No module named 'no_such'")),
        ("raise ImportError('initialization failed')", 2, UNLOADED.format("initialization failed")),
        ("raise errors.InstallError('no Dask', 'install it')", 2, "knoma: no Dask; install it\n"),
        ("raise ImportError('bad ELF; wrong class')", 2, UNLOADED.format("bad ELF; wrong class")),
        ("raise KeyboardInterrupt", 130, "knoma: interrupted\n"),
    ],
)
def test_a_fault_of_the_users_is_one_line(add_command, capsys, statement, status, message):
    add_command(statement)
    assert cli.main(["try-out"]) == status
    assert capsys.readouterr().err == message


def test_a_fault_of_ours_is_not_hidden(add_command):
    add_command("1 / 0")
    with pytest.raises(ZeroDivisionError):
        cli.main(["try-out"])


@pytest.mark.parametrize("argv", [[], ["nonsense"], ["demo", "--snr-db", "loud"]])
def test_a_wrong_command_line_is_one_line(argv, capsys):
    assert cli.main(argv) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "--help" in line


def test_help_loads_nothing_heavy():
    result = subprocess.run(
        [*COMMAND, "--help"],
        env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split()[-1] for line in result.stderr.splitlines()}
    assert "demo" in result.stdout
    assert "numpy" in imported
    assert not imported & {"gnuradio.gr", "matplotlib", "scipy", "dask"}


def test_a_closed_pipe_ends_the_command_in_silence(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as closed:
        result = subprocess.run(
            [*COMMAND, "demo"], cwd=tmp_path, stdout=closed, stderr=subprocess.PIPE
        )
    assert (result.returncode, result.stderr) == (141, b"")
