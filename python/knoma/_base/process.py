"""Settings that reach the whole process. Each is made when work needs it, never on import."""

import threading
from typing import Any

import numpy as np

_LARGEST_REUSED_BYTES = 8 * 2**20


def keep_freed_memory() -> None:
    """Has glibc reuse freed arrays, where it would return them and fault them in again.

    It keeps up to twice the largest block that was ever freed, so freeing one is all it takes. The
    block is never touched. Without this, a fresh process spends a third of `ep`'s time in faults.
    """
    np.empty(_LARGEST_REUSED_BYTES, np.uint8)


def _loaded_libraries() -> list[Any]:
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # `cmake --install` does not bring it, and only speed depends on it
        return []
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_threads(library: Any, count: int) -> None:
    # From threadpoolctl 3.8 on, the first thread to set this owns it, and others are ignored.
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(count)
    release(force=True)


class _OneThread:
    """Holds NumPy's BLAS to one thread, until the last of several threads leaves.

    On a stream's small matrices its threads gain nothing, and they spin between calls, which takes
    the cores that a flowgraph needs. Its rounding also changes with their number.
    """

    def __init__(self) -> None:
        self._libraries: list[Any] | None = None
        self._lock = threading.Lock()
        self._entries = 0
        self._before: list[tuple[Any, int]] = []

    def find_libraries(self) -> list[Any]:
        """Call it before threads start: the search can deadlock with an import in another one."""
        with self._lock:
            if self._libraries is None:
                self._libraries = _loaded_libraries()
            return self._libraries

    def __enter__(self) -> None:
        libraries = self.find_libraries()
        with self._lock:
            if not self._entries:
                self._before = [(library, library.get_num_threads()) for library in libraries]
                for library in libraries:
                    _set_threads(library, 1)
            self._entries += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._entries -= 1
            if not self._entries:
                for library, count in self._before:
                    _set_threads(library, count)


one_blas_thread = _OneThread()
