"""Write the tap tables of `channels` as C++, so that they have one home. CMake runs this.

usage: write_tdl_taps.py TDL_PY OUTPUT
"""

import ast
import sys
from pathlib import Path

source, output = map(Path, sys.argv[1:])
# The file is read, not imported, since the package cannot be imported until it is built.
values = {
    ast.unparse(node.targets[0]): node.value
    for node in ast.parse(source.read_text(encoding="utf-8")).body
    if isinstance(node, ast.Assign)
}
profiles, direct = (ast.literal_eval(values[name]) for name in ("PROFILES", "_LINE_OF_SIGHT"))
rows = (
    f"Tap{{'{model}', {delay}, {power_db}, {str(index == 0 and model in direct).lower()}}},\n"
    for model, taps in profiles.items()
    for index, (delay, power_db) in enumerate(taps)
)
output.write_text("".join(rows))
