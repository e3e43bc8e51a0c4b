"""A user's own detector class: finds it, calls it on copies, and checks what it returns."""

import importlib
import os
import sys
import sysconfig
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._base.arrays import LARGEST_SAMPLE, Array, Floats
from .._base.checks import brief
from ..patterns import Scheme
from .decisions import label_bits

# An infinite LLR means certainty. This one outweighs any prior, and sums of it stay finite.
CERTAIN_LLR = LARGEST_SAMPLE

_PACKAGE = os.path.dirname(os.path.dirname(__file__))
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
# One lock for a class, not for an instance, since its instances may share a cache or a library.
_locks: "WeakKeyDictionary[type, threading.RLock]" = WeakKeyDictionary()


def split_name(name: str) -> tuple[str, str]:
    """The module and the class in "package.module.Class". Nothing is imported."""
    module, _, attribute = name.rpartition(".")
    if not module or attribute == "py" or not all(map(str.isidentifier, name.split("."))):
        raise ValueError(
            f"cannot read the detector {brief(name)}; name your own as module.Class, such as "
            "mine.Mine for the class Mine in the file mine.py"
        )
    return module, attribute


def find_class(name: str, folder: str | None = None) -> type:
    """Imports "module.Class", looking first in `folder`, by default the current one."""
    module_name = split_name(name)[0]
    with blamed(name, "could not be imported"), on_path(folder):
        try:
            module = importlib.import_module(module_name)
        except ModuleNotFoundError as error:
            if not f"{module_name}.".startswith(f"{error.name}."):
                raise  # the module is there, but something that it imports is not
            module = None
    if module is None:
        raise ValueError(
            f"cannot find the detector {name}: there is no {module_name.replace('.', '/')}.py in "
            f"{folder or os.getcwd()} or on Python's path"
        )
    return class_in(module, name)


def class_in(module: object, name: str) -> type:
    """The class that `name` ends with."""
    attribute = split_name(name)[1]
    with blamed(name, "could not be imported"):
        found = getattr(module, attribute, None)
    if not isinstance(found, type):
        place = getattr(module, "__file__", None) or "its module"
        raise ValueError(f"cannot find the detector {name}: {place} has no class {attribute}")
    return found


@contextmanager
def on_path(folder: str | None) -> Iterator[None]:
    """Puts a folder first on Python's path for a while: a console script leaves out the current."""
    folder = folder or os.getcwd()
    sys.path.insert(0, folder)
    importlib.invalidate_caches()  # the file may be newer than Python's listing of its folder
    try:
        yield
    finally:
        with suppress(ValueError):
            sys.path.remove(folder)


@contextmanager
def blamed(name: str, what: str) -> Iterator[None]:
    """Turns whatever the user's code raises, but for Ctrl-C, into a ValueError that says where."""
    try:
        yield
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        lines = traceback.format_exception_only(error)  # a syntax error's begin with its place
        cause = " ".join(line.strip() for line in lines if not line.startswith(" "))
        raise ValueError(f"the detector {name} {what}{_place(error, name)}: {cause}") from error


def _place(error: BaseException, name: str) -> str:
    """The last line that ran in the user's own code, rather than in a library that it called."""
    if isinstance(error, SyntaxError) and error.filename:
        return f" at {error.filename}, line {error.lineno}"
    lines = [
        (frame.f_globals.get("__name__"), frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    theirs = [
        f" at {file}, line {line}"
        for module, file, line in lines
        if str(module).partition(".")[0] == name.partition(".")[0]
        or not (file.startswith((_PACKAGE, "<", *_LIBRARIES)) or "-packages" in file)
    ]
    return theirs[-1] if theirs else ""


class OwnDetector:
    """An instance of the user's class, behind the checks that the built-in detectors need not."""

    def __init__(self, scheme: Scheme, method: str | type, options: dict[str, Any]) -> None:
        if isinstance(method, str):
            self.name, self._class = method, find_class(method)
        else:
            self.name, self._class = f"{method.__module__}.{method.__qualname__}", method
        if not callable(getattr(self._class, "llr", None)):
            raise ValueError(
                f"the detector {self.name} has no method llr(self, y, noise_var, **known)"
            )
        self._scheme = scheme
        with self._lock, blamed(self.name, "could not be built"), on_path(None):
            self._instance = self._class(scheme, **options)

    @property
    def _lock(self) -> "threading.RLock":
        return _locks.setdefault(self._class, threading.RLock())

    def llr(self, y: Array, noise_var: Any, known: dict[str, Array]) -> Floats:
        """Extrinsic LLRs (n, K, bits), from checked input."""
        shape = (y.shape[-2], self._scheme.num_users, self._scheme.bits_per_symbol)
        if not y.size:
            return np.empty(shape, np.float32)
        # The arrays may be the caller's, or a stream's buffers, which are soon used again.
        noise_var = noise_var if isinstance(noise_var, float) else noise_var.copy()
        known = {name: values.copy() for name, values in known.items()}
        antennas = f" on {len(y)} antennas, with y of shape {y.shape}," * (y.ndim == 3)
        with self._lock:
            with blamed(self.name, f"failed in llr{antennas}"):
                result = self._instance.llr(y.copy(), noise_var, **known)
            return self._checked(result, shape)

    def labels(self, y: Array, noise_var: Any, known: dict[str, Array]) -> Array:
        """(n, K): the most probable label, if its bits are independent."""
        llrs = self.llr(y, noise_var, known) + known.get("priors", 0)
        bits = label_bits(len(self._scheme.points))
        if len(bits) == 2 ** bits.shape[1]:
            return np.asarray((llrs > 0) @ (1 << np.arange(bits.shape[1])[::-1]))
        return np.asarray(np.argmax(llrs @ bits.T.astype(float), axis=2))  # some bits are no label

    def _checked(self, result: object, shape: tuple[int, ...]) -> Floats:
        with blamed(self.name, "returned no array from llr"):
            llrs = np.asarray(result)
        if llrs.dtype.kind == "O" or not llrs.ndim:
            fault = brief(result)
        elif llrs.dtype.kind not in "fi":
            fault = f"values of type {llrs.dtype}"
        elif llrs.shape != shape:
            fault = f"the shape {llrs.shape}"
        elif np.isnan(llrs).any():
            block, user, _ = np.argwhere(np.isnan(llrs))[0]
            fault = f"NaN, first for user {user} in block {block}"
        else:
            with np.errstate(over="ignore"):
                return np.clip(llrs.astype(np.float32), -CERTAIN_LLR, CERTAIN_LLR)
        raise ValueError(
            f"the detector {self.name} returned {fault}; llr must return real LLRs of shape "
            f"{shape}, for (blocks, all users, bits)"
        )
