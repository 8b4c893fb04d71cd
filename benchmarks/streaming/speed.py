"""Time and memory of the streaming estimators.

The contenders take turns, and each ratio is the median over the rounds, so that a busy
machine slows them alike. All have one thread, unless it says otherwise.
"""

import ctypes
import sys
import tracemalloc
from functools import partial

import numpy as np
import openturns as ot

import otrmquantile as otq
from benchmarks.command import run, sized
from benchmarks.report import goal, seconds, table
from benchmarks.streaming.knots import LAYOUTS
from benchmarks.streaming.peers import METHODS, iterative_stats, ours, stored

LEVELS = [0.05, 0.5, 0.95]
POOL = np.random.default_rng(0).normal(size=sized(2**26, 2**22))
CELLS, ROUNDS = sized(2**17, 2**13), sized(3, 1)
OFFSETS = np.random.default_rng(1)


def block(size, cells):
    """Fresh runs at no cost: a window of the pool."""
    start = OFFSETS.integers(len(POOL) - size * cells)
    return POOL[start : start + size * cells].reshape(size, cells)


def peak_bytes_per_cell(levels, size, cells=CELLS // 2, **layout):
    tracemalloc.start()
    feed, _ = ours(levels, cells, size, **layout)
    for _ in range(size // 10):
        feed(block(10, cells))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / cells


def memory():
    goal("bytes per cell at the peak, three levels", peak_bytes_per_cell(LEVELS, 300), "<=", 580)
    goal("the same with ten times the runs", peak_bytes_per_cell(LEVELS, 3000), "<=", 580)
    goal("the same with 91 levels", peak_bytes_per_cell(np.arange(5, 96) / 100, 300), "<=", 1600)
    found = {
        (len(levels), knots, dtype): peak_bytes_per_cell(levels, 300, knotsNumber=knots, dtype=dtype)
        for levels, knots, dtype, _ in LAYOUTS
    }
    table("At the peak", ["levels", "knots", "type", "bytes per cell"], [[*key, own] for key, own in found.items()])
    goal("one level, 8 knots, float32", found[1, 8, "float32"], "<=", 128)
    goal("three levels, 16 knots, float32", found[3, 16, "float32"], "<=", 224)


def one_by_one(feed, size, cells):
    return sum(seconds(feed, block(1, cells)) for _ in range(size))


def long_stream(cells=CELLS, rounds=7):
    feeds = [method(LEVELS, cells, 3000)[0] for method in (ours, iterative_stats)]
    for feed in feeds:
        one_by_one(feed, 2000, cells)
    own, theirs = np.array([[one_by_one(feed, 128, cells) for feed in feeds] for _ in range(rounds)]).T
    rows = [
        [name, 1e9 * np.median(times) / 128 / cells] for name, times in (("default", own), ("iterative-stats", theirs))
    ]
    table(f"After the 2,000th run of {cells:,} cells", ["", "ns per value"], rows)
    goal("speed over iterative-stats", np.median(theirs / own), ">=", 3)


def threads(cells=8 * CELLS, rounds=ROUNDS):
    def with_threads(number):
        ot.TBB.SetThreadsNumber(number)
        return campaign(ours, 256, cells)

    goal("two threads over one", np.median([1 / with_threads(2) * with_threads(1) for _ in range(rounds)]), ">=", 1.6)


def campaign(method, size, cells, block_size=1, levels=LEVELS):
    def whole():
        feed, read = method(levels, cells, size)
        for _ in range(size // block_size):
            feed(block(block_size, cells))
        read()

    return seconds(whole)


def campaigns(cells=CELLS, rounds=ROUNDS):
    contenders = {
        "stored": (stored, 1),
        "iterative-stats": (iterative_stats, 1),
        "default": (ours, 1),
        "default, blocks of 25": (ours, 25),
    }
    times = np.array(
        [[campaign(method, 1000, cells, size) for method, size in contenders.values()] for _ in range(rounds)]
    )
    # Those that are Python objects per cell get larger blocks and fewer cells, and are scaled up.
    rows = [[name, 128 * campaign(METHODS[name], 1000, cells // 128, 100)] for name in ("crick", "river")]
    rows += [[name, campaign(METHODS[name], 1000, cells)] for name in ("KLL", "KARM")]
    rows += zip(contenders, np.median(times, axis=0), strict=True)
    table(f"A campaign of 1,000 runs of {cells:,} cells", ["", "s"], rows)
    goal("speed over iterative-stats", np.median(times[:, 1] / times[:, 2]), ">=", 1.2)
    goal("speed over stored runs", np.median(times[:, 0] / times[:, 2]), ">=", 3)


def layouts(cells=CELLS, rounds=ROUNDS):
    rows = []
    for levels, knots in ([0.95], 8), (LEVELS, 16):
        methods = ours, partial(ours, knotsNumber=knots, dtype="float32"), iterative_stats, stored
        times = np.array([[campaign(method, 1000, cells, levels=levels) for method in methods] for _ in range(rounds)])
        default, small, peer, _ = times.T
        rows.append([len(levels), *np.median(times, axis=0), np.median(peer / default), np.median(default / small)])
    header = [
        "levels",
        "default",
        "small",
        "iterative-stats",
        "stored",
        "default's speed over the peer's",
        "small's over it",
    ]
    table(f"Seconds for 1,000 runs of {cells:,} cells. Small is float32, with 8 or 16 knots", header, rows)
    for levels, *_, speed in rows:
        goal(f"{levels} levels: speed of the small state over the default's", speed, ">=", 1.4)


def papers_schemes(cells=CELLS, size=1000, rounds=ROUNDS):
    schemes = {"RM": "RM", "linear": otq.RobbinsMonroScheme("linear", plannedSize=size)}
    schemes |= {name: name for name in ("ARM", "KRM", "KARM")}
    methods = [iterative_stats, *(partial(ours, scheme=scheme) for scheme in schemes.values())]
    peer, *times = np.array([[campaign(method, size, cells) for method in methods] for _ in range(rounds)]).T
    rows = [["iterative-stats", 1e9 * np.median(peer) / size / cells, 1.0, ""]]
    for (name, scheme), own in zip(schemes.items(), times, strict=True):
        # The limit: every run reads and writes the whole state.
        state = np.ones(sys.getsizeof(otq.IterativeQuantile(LEVELS, cells, scheme)._stream), np.uint8)
        duplicate = state.copy()
        copying = np.median([seconds(np.copyto, duplicate, state) for _ in range(50)])
        rows.append([name, 1e9 * np.median(own) / size / cells, np.median(peer / own), np.median(own) / size / copying])
    header = ["", "ns per value", "speed over iterative-stats", "time over a copy of the state"]
    table(f"The paper's schemes: {size:,} runs of {cells:,} cells", header, rows)
    for name, _, speed, _ in rows[1:]:
        goal(f"{name}, speed over iterative-stats", speed, ">=", 2.5 if name in ("RM", "linear") else 1.2)


def keep_freed_memory():
    """Or glibc hands the peer's temporaries back to the system at every run, which makes it four times slower."""
    if sys.platform == "linux":
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 2**30)
        ctypes.CDLL(None).mallopt(mmap_threshold, 2**25)


def scaling(cells=CELLS // 4, rounds=ROUNDS):
    shapes = (500, cells), (500, 10 * cells), (5000, cells)
    base, wide, long = np.array([[campaign(ours, *shape, 25) for shape in shapes] for _ in range(rounds)]).T
    goal("time of ten times the cells", np.median(wide / base), "<=", 12)
    goal("time of ten times the runs", np.median(long / base), "<=", 12)


if __name__ == "__main__":
    ot.TBB.SetThreadsNumber(1)
    keep_freed_memory()
    for method in ours, partial(ours, dtype="float32"), METHODS["KARM"]:  # compile
        campaign(method, 50, 8)
    run(memory, papers_schemes, campaigns, layouts, long_stream, scaling, threads)
