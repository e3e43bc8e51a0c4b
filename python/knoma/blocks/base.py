"""What a Python block needs so that it can neither crash nor hang a flowgraph."""

import inspect
import weakref
from collections.abc import Callable, Sequence
from typing import Any

from gnuradio import gr
from numpy.typing import NDArray

from .._base.checks import instance_of
from .._base.process import one_blas_thread
from ..patterns import Scheme

WORK_DONE = -1
WORK_CALLED_PRODUCE = -2

# Blocks whose flowgraph is not known. They stay until the program ends.
_unowned_blocks: set["SafeBlock"] = set()


def checked_scheme(scheme: object) -> Scheme:
    return instance_of("scheme", scheme, Scheme, "'P3*P4', 'qpsk'")


class SafeBlock(gr.basic_block):
    """A block that lives as long as its flowgraph, and ends its stream on a fault.

    A subclass implements `step`, under the contract of GNU Radio's `general_work`.
    """

    def __init__(self, in_sig: object, out_sig: object) -> None:
        super().__init__(name=type(self).__name__, in_sig=in_sig, out_sig=out_sig)
        one_blas_thread.find_libraries()
        self._fault: BaseException | None = None
        self._flowgraph: Callable[[], Any] = lambda: None  # Its top block, if that is known.

    def fault(self) -> BaseException | None:
        """The exception that ended this block's stream in the latest run, if one did."""
        return self._fault

    def step(self, inputs: Sequence[NDArray[Any]], outputs: Sequence[NDArray[Any]]) -> int:
        """Consume some of `inputs`, and return the number of items written to `outputs`."""
        raise NotImplementedError

    def start(self) -> bool:
        self._fault = None
        return True

    def general_work(self, inputs: Sequence[NDArray[Any]], outputs: Sequence[NDArray[Any]]) -> int:
        try:
            with one_blas_thread:
                return self.step(inputs, outputs)
        except BaseException as error:
            # If it escaped, this thread would die and its neighbours would wait for ever.
            gr.logger(self.alias()).error(f"ending the stream: {_described(error)}")
            _drop_tracebacks(error)
            self._fault = error
            return WORK_DONE

    def to_basic_block(self) -> Any:
        """Called by `connect`, which keeps only the C++ half of a block: keep the Python half."""
        flowgraph = _connecting_flowgraph()
        if flowgraph is None:
            _unowned_blocks.add(self)
        else:
            vars(flowgraph).setdefault("_knoma_blocks", set()).add(self)
            self._flowgraph = weakref.ref(flowgraph)
        return super().to_basic_block()


def _described(error: BaseException) -> str:
    """Text that the logger takes, even if the error's own is no UTF-8 or cannot be made."""
    try:
        text = str(error)
    except Exception:
        text = "(its message cannot be shown)"
    return f"{type(error).__name__}: {text}".encode(errors="backslashreplace").decode()


def _drop_tracebacks(error: BaseException) -> None:
    """Also from its causes. Their frames hold views of stream buffers, which will be unmapped."""
    pending: list[object] = [error]
    seen = set()
    while pending:
        each = pending.pop()
        if isinstance(each, BaseException) and id(each) not in seen:
            seen.add(id(each))
            each.__traceback__ = None
            group = getattr(each, "exceptions", ())
            pending += [each.__cause__, each.__context__, *each.args]
            pending += group if isinstance(group, tuple) else ()


def _connecting_flowgraph() -> Any:
    """The top block whose `connect` called `to_basic_block`, or None.

    GNU Radio does not tell a block who connects it, so this looks up the call stack. Keeping every
    block for ever would be simpler, but would leak megabytes of buffers with each flowgraph of a
    sweep. A hierarchical block is no safe owner: its own Python half may be collected.
    """
    for_connect = gr.hier_block2.__module__
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__") in (__name__, for_connect):
        if frame.f_globals["__name__"] == for_connect:
            caller = frame.f_locals.get("self")
            if isinstance(caller, gr.top_block):
                return caller
        frame = frame.f_back
    return None
