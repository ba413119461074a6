"""Run every benchmark, or those named, and print one Markdown table. Exit status 1 if an aim is missed."""

import argparse
import importlib
import sys
from pathlib import Path

from benchmarks.harness import MODULES, Options, Row


def line(row: Row) -> str:
    aim = f"≤ {row.at_most:g}" if row.at_most is not None else f"≥ {row.at_least:g}" if row.at_least else ""
    verdict = {None: "", True: ", met", False: ", **missed**"}[row.is_met]
    ratio = "" if row.ratio is None else f"{row.ratio:.2f}"
    return f"| {row.work} | {row.tercet} | {row.peer} | {ratio} | {aim}{verdict} |"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(MODULES))
    parser.add_argument("--forte", type=Path, metavar="BINARY", help="4diac FORTE 2.0.1")
    parser.add_argument("--forte-develop", type=Path, metavar="BINARY", help="4diac FORTE, branch develop")
    parser.add_argument("--quick", action="store_true", help="only show that the benchmarks work")
    parser.add_argument("--plots", type=Path, metavar="DIR", help="draw plots into this folder")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(MODULES):
        parser.error(f"unknown benchmark {min(unknown)}; choose from {', '.join(MODULES)}")
    binaries = {"2.0.1": arguments.forte, "develop": arguments.forte_develop}
    forte = {version: path.resolve() for version, path in binaries.items() if path}
    options = Options(forte, arguments.quick, arguments.plots)

    print("| work | Tercet | beside | ratio | aim |\n| --- | --- | --- | --- | --- |", flush=True)
    missed = False
    for name in arguments.names or MODULES:
        for row in importlib.import_module(f"benchmarks.{name}").measure(options):
            print(line(row), flush=True)
            missed |= row.is_met is False
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
