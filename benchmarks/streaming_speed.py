"""Time and memory of the streaming estimators: python benchmarks/streaming_speed.py [threads]

The contenders take turns, and each ratio is the median over the rounds, so that a busy
machine slows them alike.
"""

import sys
import time
import tracemalloc

import numpy as np
import openturns as ot
from report import goal, machine, table
from streaming_peers import METHODS, iterative_stats, ours, stored

LEVELS = [0.05, 0.5, 0.95]
POOL = np.random.default_rng(0).normal(size=2**26)
OFFSETS = np.random.default_rng(1)


def block(size, cells):
    """Fresh runs at no cost: a window of the pool."""
    start = OFFSETS.integers(len(POOL) - size * cells)
    return POOL[start : start + size * cells].reshape(size, cells)


def seconds(action, *arguments):
    started = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - started


def bytes_per_cell(levels, size, cells=2**16):
    """What the estimator holds after the runs, and the most that it ever held."""
    tracemalloc.start()
    feed, _ = ours(levels, cells, size)
    for _ in range(size // 10):
        feed(block(10, cells))
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return held / cells, peak / cells


def memory():
    held, peak = bytes_per_cell(LEVELS, 300)
    goal("bytes per cell, three levels", held, "<=", 160)
    goal("the same at the peak", peak, "<=", 450)
    goal("bytes per cell, 91 levels", bytes_per_cell(np.arange(5, 96) / 100, 300)[0], "<=", 1200)
    goal("bytes per cell, three levels, ten times the runs", bytes_per_cell(LEVELS, 3000)[0], "<=", 160)
    return round(held)


def updates(state_bytes, cells=2**20, rounds=9):
    feed, peer = ours(LEVELS, cells, 2000)[0], iterative_stats(LEVELS, cells, 2000)[0]
    for _ in range(7):  # past the exact start
        feed(block(32, cells))
    peer(block(4, cells))
    state = np.ones(cells * state_bytes // 8)
    contenders = {
        "NumPy pass": lambda: np.mean([seconds(np.add, state, 1, state) for _ in range(8)]),
        "single runs": lambda: np.mean([seconds(feed, block(1, cells)) for _ in range(8)]),
        "blocks of 32": lambda: seconds(feed, block(32, cells)) / 32,
        "iterative-stats": lambda: seconds(peer, block(8, cells)) / 8,
    }
    times = np.array([[measure() for measure in contenders.values()] for _ in range(rounds)])
    table(
        "One run of 2^20 cells",
        ["", "ms"],
        list(zip(contenders, 1e3 * np.median(times, axis=0), strict=True)),
    )
    floor, single, blocks, theirs = times.T
    goal("single runs over the NumPy pass", np.median(single / floor), "<=", 2.5)
    goal("speed over iterative-stats, single runs", np.median(theirs / single), ">=", 2)
    goal("speed over iterative-stats, blocks", np.median(theirs / blocks), ">=", 4)


def campaign(method, size, cells, block_size=1):
    def whole():
        feed, read = method(LEVELS, cells, size)
        for _ in range(size // block_size):
            feed(block(block_size, cells))
        read()

    return seconds(whole)


def campaigns(rounds=5):
    cells = 2**16
    times = np.array(
        [
            [campaign(method, 1000, cells, size) for method, size in ((stored, 1), (ours, 1), (ours, 25))]
            for _ in range(rounds)
        ]
    )
    # Those that are Python objects per cell get larger blocks and fewer cells, and are scaled up.
    rows = [[name, 64 * campaign(METHODS[name], 1000, cells // 64, 100)] for name in ("crick", "river")]
    rows += [[name, campaign(METHODS[name], 1000, cells)] for name in ("KLL", "iterative-stats", "KARM")]
    rows += zip(["stored", "default", "default, blocks of 25"], np.median(times, axis=0), strict=True)
    table("A campaign of 1,000 runs of 2^16 cells", ["", "s"], rows)
    goal("speed over stored runs, run by run", np.median(times[:, 0] / times[:, 1]), ">=", 3)
    goal("speed over stored runs, in blocks of 25", np.median(times[:, 0] / times[:, 2]), ">=", 3)


def scaling(rounds=3):
    shapes = (500, 2**16), (500, 10 * 2**16), (5000, 2**16)
    base, cells, runs = np.array([[campaign(ours, *shape, 25) for shape in shapes] for _ in range(rounds)]).T
    goal("time of ten times the cells", np.median(cells / base), "<=", 12)
    goal("time of ten times the runs", np.median(runs / base), "<=", 12)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        ot.TBB.SetThreadsNumber(int(sys.argv[1]))
    machine()
    print(f"{ot.TBB.GetThreadsNumber()} thread(s)\n")
    for method in METHODS["default"], METHODS["KARM"]:  # compile
        campaign(method, 50, 8)
    updates(memory())
    campaigns()
    scaling()
