"""Carries a user's own detector class to the workers, which may not see the user's files."""

import os
import sys
import uuid
from dataclasses import dataclass
from functools import cache
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

from ..detection.own import blamed, class_in, find_class, on_path, split_name

_TOKEN = uuid.uuid4().hex  # two machines may have the same name and process numbers
# The source with which this worker first imported each module of a package.
_imported: dict[str, bytes] = {}


@dataclass(frozen=True)
class OwnSource:
    """A module that is one file travels as its source, and a script's class as a pickle.

    A package does not travel, so each worker imports it.
    """

    name: str  # "module.Class"
    folder: str  # the sweep's current one
    sender: tuple[str, int]  # the sweep's process
    path: str = ""
    source: bytes = b""
    scripted: type | None = None

    @classmethod
    def of(cls, name: str) -> "OwnSource":
        found, module = find_class(name), split_name(name)[0]
        path = getattr(sys.modules[module], "__file__", None)
        if module == "__main__" or not path:
            return cls(name, os.getcwd(), _this_process(), scripted=found)
        source = Path(path).read_bytes() if os.path.isfile(path) else b""
        return cls(name, os.getcwd(), _this_process(), path, source)

    @property
    def is_at_home(self) -> bool:
        """Whether this is the sweep's own process."""
        return self.sender == _this_process()

    def load(self) -> type:
        """The class, in whichever process this is."""
        module = split_name(self.name)[0]
        if self.scripted:
            return self.scripted
        if self.is_at_home:
            return find_class(self.name, self.folder)
        try:
            if self.source and Path(self.path).name == f"{module}.py":
                return class_in(_run_module(module, self.path, self.source, self.folder), self.name)
            found = find_class(self.name, self.folder)
        except ValueError as error:
            raise ValueError(
                f"on a worker, {error}; only a module of one file is sent to the workers, so "
                "install packages, and whatever the file imports, on each"
            ) from None
        if _imported.setdefault(module, self.source) != self.source:
            raise ValueError(
                f"the detector {self.name} has changed since a worker imported it; restart the "
                "workers"
            )
        return found


def _this_process() -> tuple[str, int]:
    return _TOKEN, os.getpid()


@cache
def _run_module(name: str, path: str, source: bytes, folder: str) -> object:
    """Once for each source, so that a worker which outlives a sweep sees the user's next edit."""
    spec = spec_from_file_location(name, path)
    assert spec
    module = sys.modules[name] = module_from_spec(spec)
    with blamed(name, "could not be imported"), on_path(folder):
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return module
