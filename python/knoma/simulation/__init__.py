"""Measuring schemes by simulation, and plotting the results."""

from .case import Case
from .curves import plot_sweep
from .link_case import LinkCase
from .reports import table, write_csv
from .results import Point, read_json, write_json
from .sweep import simulate
from .target import Threshold, simulate_to_target, threshold

__all__ = [
    "Case",
    "LinkCase",
    "Point",
    "Threshold",
    "plot_sweep",
    "read_json",
    "simulate",
    "simulate_to_target",
    "table",
    "threshold",
    "write_csv",
    "write_json",
]
