"""Runs each speed case beside its baseline, and prints the tables. Give it an idle machine."""

import argparse
import importlib

from gnuradio.knoma._base.process import one_blas_thread
from speed_cases.harness import RATIO_HEADINGS, machine, print_table

RATIOS = ("transforms", "detectors", "flowgraphs")
TABLES = ("real_time", "latency", "scaling", "complexity")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(RATIOS + TABLES)}; default: all")
    parts = parser.parse_args().parts or RATIOS + TABLES
    if unknown := set(parts) - {*RATIOS, *TABLES}:
        parser.error(f"unknown part {unknown.pop()}")
    modules = {name: importlib.import_module(f"speed_cases.{name}") for name in parts}
    print(machine())
    if chosen := [name for name in parts if name in RATIOS]:
        with one_blas_thread:  # for the baselines
            print_table(RATIO_HEADINGS, (row for name in chosen for row in modules[name].rows()))
    for name in parts:
        if name in TABLES:
            print(f"\n{modules[name].__doc__}")
            print_table(modules[name].HEADINGS, modules[name].rows())


if __name__ == "__main__":
    main()
