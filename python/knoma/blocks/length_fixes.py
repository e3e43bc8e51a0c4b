"""Finds a Tagged Stream Multiply Length with which a flowgraph corrects our length tags itself.

Such a flowgraph would hang if our block rescaled the lengths too. GNU Radio shows a block none of
its neighbours, so this reads the top block's list of edges, which names blocks by their aliases.
"""

import re
from collections.abc import Collection
from typing import Any

_NAME = "tagged_stream_multiply_length"


def length_fix(flowgraph: Any, alias: str, rate_changers: Collection[str]) -> str | None:
    """The alias of one just before this block, or after it and before any of `rate_changers`."""
    edges = re.findall(r"(?m)^(.*):\d+->(.*):\d+$", flowgraph.edge_list())
    # One that has an alias of its own is known only if the top block keeps it, as GRC's do.
    renamed = {each.alias() for each in vars(flowgraph).values() if type(each).__name__ == _NAME}
    reached, pending = [source for source, sink in edges if sink == alias], [alias]
    while pending:
        block = pending.pop()
        sinks = [sink for source, sink in edges if source == block and sink not in reached]
        reached += sinks
        pending += [sink for sink in sinks if sink not in rate_changers]
    return next((name for name in reached if name.startswith(_NAME) or name in renamed), None)
