"""The `knoma` command.

Each module here whose name does not start with an underscore is a subcommand. It has a docstring
(the help text), `add_arguments(parser)`, and `run(args)`, which returns the exit status or None.
All are imported at start-up, so each imports GNU Radio and other heavy things inside `run`.
"""

import argparse
import errno
import importlib
import os
import pkgutil
import sys
import tempfile
from collections.abc import Sequence
from typing import NoReturn

from .._base.errors import InstallError
from ..version import __version__
from ._advice import plain_warnings

EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130  # 128 + the signal's number, as shells report it
EXIT_BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line `argv` (the process's own by default) and return the exit status."""
    try:
        args = _parser().parse_args(argv)
        with plain_warnings():
            status: int | None = args.run(args)
        sys.stdout.flush()
        return status or 0
    except KeyboardInterrupt:
        print("knoma: interrupted", file=sys.stderr)
        return EXIT_INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as in `knoma ... | head`.
        _drop_standard_output()
        return EXIT_BROKEN_PIPE
    except (ValueError, OSError, ImportError) as error:
        print(f"knoma: {_one_line(error)}", file=sys.stderr)
        try:
            sys.stdout.flush()
        except OSError:
            _drop_standard_output()
        return EXIT_BAD_INPUT


def _drop_standard_output() -> None:
    """Python flushes again on exit, and would report the same fault with a traceback."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class _Parser(argparse.ArgumentParser):
    """Reports a wrong command line as any other bad input."""

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see `{self.prog} --help`")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="knoma", description="Kronecker code-domain NOMA for GNU Radio.")
    parser.add_argument("--version", action="version", version=f"knoma {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in sorted(found.name for found in pkgutil.iter_modules(__path__)):
        if name.startswith("_"):
            continue
        module = importlib.import_module(f".{name}", __name__)
        description = module.__doc__ or ""
        command = commands.add_parser(
            name.replace("_", "-"),
            help=description.partition("\n")[0].replace("%", "%%"),
            description=description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _one_line(error: Exception) -> str:
    text = str(error)
    if isinstance(error, OSError) and error.filename is not None:
        text = f"{error.filename}: {error.strerror}"
    elif isinstance(error, OSError) and error.errno in (errno.EFBIG, errno.ENOSPC, errno.EDQUOT):
        # Every other file is written through atomic_write, which names it.
        folder = tempfile.tempdir  # None until a temporary file is made
        scratch = f"a temporary file in {folder}, or " if folder else ""
        text = f"cannot write {scratch}standard output: {error.strerror}"
    elif isinstance(error, ImportError) and not isinstance(error, InstallError):
        text = f"cannot load a library ({text}); `knoma doctor` names what is missing"
    return " ".join(line.strip() for line in text.splitlines())
