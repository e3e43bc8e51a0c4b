"""Write the table of detectors into GRC's block definitions, whose lists of options are fixed text.

Run it after changing `detection/methods.py`. A test fails until then.
"""

import re
from pathlib import Path

from gnuradio.knoma.detection.methods import (
    DETECTORS,
    INNER_METHODS,
    inner_methods,
    options_of,
)

GRC = Path(__file__).resolve().parents[1] / "grc"
# A saved flowgraph can hold an `iterations` that was hidden and ignored while its method was lmmse.
# That value must stay ignored, so lmmse has a field of its own.
FIELDS = {
    "inner": ("inner", list(DETECTORS)),
    "cancel": ("cancel", list(DETECTORS)),
    "search_all": ("search_all", list(DETECTORS)),
    "iterations": ("iterations", [name for name in DETECTORS if name != "lmmse"]),
    "lmmse_iterations": ("iterations", ["lmmse"]),
}


def condition(field: str, method: str) -> str:
    """Python that says whether a field applies. `method` is Python for the method's name."""
    option, names = FIELDS[field]
    always, sometimes = [], []
    for name in names:
        inners = inner_methods(name) or ("ml",)
        taking = [inner for inner in inners if option in options_of(name, inner)]
        if len(taking) == len(inners):
            always.append(name)
        elif taking:
            sometimes.append(f"{method} == {name!r} and inner in {taking}")
    return " or ".join([f"{method} in {always}", *sometimes])


def inner_label(inner: str) -> str:
    """GRC cannot vary a list with the method, so a choice that few take names them."""
    takers = [name for name in DETECTORS if inner in inner_methods(name)]
    is_common = takers == [name for name in DETECTORS if inner_methods(name)]
    return inner if is_common else f"{inner} ({' and '.join(takers)} only)"


def updated(definition: str) -> str:
    def put(parameter: str, key: str, value: str) -> str:
        return re.sub(rf"(id: {parameter}\n(?:    .*\n)*?    {key}: ).*", rf"\1{value}", definition)

    if "id: method\n" not in definition:
        return definition
    definition = put("method", "options", f"[{', '.join(DETECTORS)}]")
    definition = put("inner", "options", f"[{', '.join(INNER_METHODS)}]")
    definition = put("inner", "option_labels", f"[{', '.join(map(inner_label, INNER_METHODS))}]")
    for field, (option, _) in FIELDS.items():
        definition = put(field, "hide", f"${{ 'part' if {condition(field, 'method')} else 'all' }}")
        definition = re.sub(
            rf"(% if \().*(\) and .*:\n +{option}='?\$\{{{field}\}})",
            rf"\1{condition(field, 'method()')}\2",
            definition,
        )
    summaries = "; ".join(f"{name} {method.summary}" for name, method in DETECTORS.items())
    return re.sub(r"(?m)^    Method: .*", f"    Method: {summaries}.", definition)


if __name__ == "__main__":
    for path in GRC.glob("*.block.yml"):
        text = path.read_text(encoding="utf-8")
        if updated(text) != text:
            path.write_text(updated(text), encoding="utf-8")
