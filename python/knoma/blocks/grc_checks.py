"""What the definitions in `grc/` call, so that GRC reports a fault as a sentence.

GRC reports a failed assertion by quoting its code, and drops any exception's message. These
assertions therefore always hold. They find the block that GRC is validating on the call stack, and
add their own message to its errors. No generated flowgraph imports this module.
"""

import inspect
import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from types import SimpleNamespace
from typing import Any, NoReturn

from gnuradio import gr

from .._base.checks import brief
from .._base.errors import Advice
from ..coding import Code
from ..detection.methods import DETECTORS, is_own
from ..detection.own import split_name
from ..link import Link
from ..patterns import Scheme
from .coded import decoder_cb
from .detector import detector_cb, detector_cf
from .gains import with_text_options

# The parameters that name one of our variables: its class, and its name in GRC's list of blocks.
_VARIABLES = {
    "scheme": (Scheme, "NOMA Scheme"),
    "code": (Code, "NOMA Code"),
    "link": (Link, "NOMA Link"),
}
# Remedies that the library gives in Python's words, and GRC's words for them.
_REMEDIES = {
    "the block modulator_bc": "the block NOMA Modulator",
    "use spread=True": "set Output to REs",
    "use labels=True": "set Input to Labels",
    "separate_users needs": "Separate users needs",
    ", or None for no times": "",
    "or pass {": "or enter {",
    "; pass ": "; enter ",
}


class _Faulty:
    """The value of a variable that has an error. Its users need not repeat that error."""

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError("a NOMA variable that it uses has an error; mend that first")

    def __repr__(self) -> str:
        return "(has an error)"


def variable(kind: Callable[..., object], *arguments: object, **keywords: object) -> object:
    """A variable's value, `kind(*arguments, **keywords)`. Files are sought beside the flowgraph."""
    flowgraph, block = _caller("is_flow_graph"), _caller("is_block")
    beside = os.path.dirname(getattr(flowgraph, "grc_file_path", "") or "")
    is_reported = block is not None and _is_ready(block)
    faults = []
    for folder in dict.fromkeys([os.path.abspath(beside), os.getcwd()]):
        try:
            with _working_folder(folder), _quietly():
                return kind(*arguments, **keywords)
        except Exception as error:
            faults.append(error)
    if is_reported:
        block.add_error_message(_sentence(block, faults[0]))
    return _Faulty()


def check(build: Callable[[], object] | None = None) -> bool:
    """Report why the block cannot be built: by its own template, or else by calling `build`.

    A block whose constructor opens a file or a window must pass a `build` that does not.
    """
    block = _caller("is_block")
    if block is None or not _is_ready(block):
        return True
    try:
        with _quietly():
            build() if build else _make(block)
    except Exception as error:
        block.add_error_message(_sentence(block, error))
    return True


def require(condition: Callable[[], object], sentence: str) -> bool:
    """Report `sentence` unless the condition holds. For rules that the library does not have."""

    def build() -> None:
        if not condition():
            raise ValueError(sentence)

    return check(build)


def check_detector() -> bool:
    """As `check`, for the blocks that have a Method. None of a user's own code runs."""
    block = _caller("is_block")
    kinds = (detector_cb, detector_cf, decoder_cb)
    knoma = SimpleNamespace(**{kind.__name__: partial(_quick_detector, kind) for kind in kinds})
    require(
        lambda: isinstance(block.namespace["detector_options"], dict),
        "Options must be a dictionary, such as {'threads': 1}, or {} for none.",
    )
    require(
        lambda: "gains=None" not in block.templates.render("make") or not block.sinks[1].hidden,
        "Gains is None; enter a list of gains, or set Gains from to Input.",
    )
    return check(lambda: _make(block, knoma=knoma))


def method_code(method: Any) -> str:
    """For a template: Python for a Method. GRC would quote the name of a class that it knows."""
    parameter = method._param
    if parameter.value not in DETECTORS:
        with suppress(Exception):
            if isinstance(parameter.parent_flowgraph.evaluate(parameter.value), type):
                return str(parameter.value)
    return str(method)


class _StandIn:
    """Takes the place of a user's own detector."""

    def __init__(self, scheme: Scheme, /, **options: object) -> None:
        pass

    def llr(self) -> NoReturn:
        raise NotImplementedError


def _quick_detector(kind: Callable[..., object], /, *arguments: Any, **options: Any) -> object:
    *variables, method, noise_var = arguments
    method, options = with_text_options(method, options)
    if isinstance(method, type) and not hasattr(method, "llr"):
        pass  # It is refused before it is built.
    elif is_own(method):
        if isinstance(method, str):
            split_name(method)
        method = _StandIn
    elif method in DETECTORS and DETECTORS[method].is_spectral:
        options.setdefault("allow_ambiguous", True)  # The search for a floor can take seconds.
    return kind(*variables, method, noise_var, **options)


def _make(block: Any, **names: object) -> object:
    """Run the code that GRC would generate for the block, with `names` in place of its own."""
    return eval(block.templates.render("make"), {**block.parent_flowgraph.namespace, **names})


def _caller(kind: str) -> Any:
    """GRC's innermost block or flowgraph on the call stack, or None."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("gnuradio.grc.core."):
            element = frame.f_locals.get("self")
            if getattr(element, kind, False):
                return element
        frame = frame.f_back
    return None


@contextmanager
def _quietly() -> Iterator[None]:
    """Warnings and new blocks' log lines would come again with every edit."""
    level = gr.logging().default_level()
    gr.logging().set_default_level(gr.log_levels.err)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        gr.logging().set_default_level(level)


@contextmanager
def _working_folder(folder: str) -> Iterator[None]:
    before = os.getcwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(before)


def _is_ready(block: Any) -> bool:
    """Whether all parameters have values, and no error is known. Explains a missing variable."""
    parameters = block.params.values()
    if not block.enabled or any(part is block for part, _ in block.iter_error_messages()):
        return False
    if any(isinstance(parameter.get_evaluated(), _Faulty) for parameter in parameters):
        return False
    for key, (kind, label) in _VARIABLES.items():
        parameter = block.params.get(key)
        if parameter is not None and _uses_faulty(block, parameter.value):
            return False
        if parameter is not None and not isinstance(parameter.get_evaluated(), kind):
            block.add_error_message(
                f"{parameter.name} is {brief(parameter.value)}, which is not the ID of a {label}. "
                f"Add a {label} block to the flowgraph, enable it, and enter its ID here."
            )
            return False
    weights = block.params.get("weights")
    if weights is not None and not weights.is_valid() and re.fullmatch(r"\w+|@.*", weights.value):
        block.add_error_message(f'Weights needs quotes around a name or a file: "{weights.value}".')
    return all(parameter.is_valid() for parameter in parameters)


def _uses_faulty(block: Any, expression: str) -> bool:
    """Whether it reads a variable that has an error, as `link.scheme` may."""
    namespace = block.parent_flowgraph.namespace
    return any(isinstance(namespace.get(name), _Faulty) for name in re.findall(r"\w+", expression))


def _spelt(name: str, value: object) -> str:
    """A setting of an `Advice`, as one makes it in GRC."""
    if name == "weights":
        return f'"{value}" as the NOMA Scheme\'s Weights'
    if isinstance(value, bool):
        return f"{ {name: value} } as Options"
    return f"the {name} {value}"


def _sentence(block: Any, error: Exception) -> str:
    """The library's message, with the labels of the block's fields for its keywords."""
    text = error.spelt(_spelt) if isinstance(error, Advice) else str(error)
    if twice := re.search(r"multiple values for (?:keyword )?argument '(\w+)'", text):
        text = f"Options has {twice[1]}, which a field of its own sets; take it out of Options"
    if isinstance(error, SyntaxError):
        shown = (each for each in block.params.values() if each.hide != "all")
        for empty in (each for each in shown if each.dtype == "raw" and not each.value.strip()):
            text = f"{empty.name} is empty; enter a value, such as {empty.default}"
    for python, grc in _REMEDIES.items():
        text = text.replace(python, grc)
    first = re.match(r"\w+(?= )|", text)
    assert first is not None
    if first[0] in block.params:
        text = block.params[first[0]].name + text[first.end() :]
    elif first[0].isalpha() and first[0].islower():
        text = text[0].upper() + text[1:]
    return text if text.endswith((".", "?")) else f"{text}."
