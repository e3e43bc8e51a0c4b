"""Write the table of detectors into GRC's block definitions, whose lists of options are fixed text.

Run it after changing `detection/methods.py`. A test fails until then.
"""

import re
from pathlib import Path

from gnuradio.knoma.detection.methods import DETECTORS, INNER_METHODS

GRC = Path(__file__).resolve().parents[1] / "grc"


def updated(definition: str) -> str:
    for parameter, names in (("method", DETECTORS), ("inner", INNER_METHODS)):
        options = rf"(id: {parameter}\n(?:    .*\n)*?    options: ).*"
        definition = re.sub(options, rf"\1[{', '.join(names)}]", definition)
    # The blocks have one field for a method's iterations and an inner detector's.
    iterating = tuple(
        name for name, m in DETECTORS.items() if m.iterations and not (m.inner and m.is_spectral)
    )
    definition = re.sub(
        r"(else method(?:\(\))?\) (?:not )?in )\(.*?\)", rf"\1{iterating}", definition
    )
    summaries = "; ".join(f"{name} {method.summary}" for name, method in DETECTORS.items())
    return re.sub(r"(?m)^    Method: .*", f"    Method: {summaries}.", definition)


if __name__ == "__main__":
    for path in GRC.glob("*.block.yml"):
        path.write_text(updated(path.read_text(encoding="utf-8")), encoding="utf-8")
