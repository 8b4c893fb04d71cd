"""The command line of a benchmark: ``python -m benchmarks.sur.rough [part ...]``, from the root of the checkout.

The size of the sample is set in the environment, which worker processes inherit.
``QUICK=1`` takes one that is just large enough to see that all is well. ``SEEDS=n`` limits the seeds of SUR.
"""

import argparse
import os
import platform
import sys
from importlib.metadata import version

QUICK = os.environ.get("QUICK") == "1"
MOST_SEEDS = int(os.environ.get("SEEDS", 2 if QUICK else sys.maxsize))


def sized(full, quick):
    return quick if QUICK else full


def some(problems, *quick_names):
    """All the problems of a dictionary, or in a quick run only those named."""
    return sized(problems, {name: problems[name] for name in quick_names})


def run(*parts):
    """Call the functions that the command line names, or all of them."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("parts", nargs="*", metavar="part", help=f"any of: {', '.join(by_name)}")
    chosen = parser.parse_args().parts or by_name
    if unknown := [name for name in chosen if name not in by_name]:
        parser.error(f"{unknown[0]!r} is not one of the parts: {', '.join(by_name)}")
    packages = ", ".join(f"{name} {version(name)}" for name in ("openturns", "numpy", "numba"))
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, {packages}")
    for name in chosen:
        by_name[name]()
