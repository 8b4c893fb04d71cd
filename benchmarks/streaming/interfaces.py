"""Every public way in and out, on a small and a large input, beside what a user would call instead.

Both take turns, and each has its best time, in seconds of the processor with one thread. The worst ratio comes first.
The peer of an estimator that is fed is ``ot.IterativeMoments``; that of a reading is the same from stored runs.
"""

import copy
import pickle
import tempfile
import time
import warnings
from pathlib import Path

import dask.array as da
import numpy as np
import openturns as ot
import pandas as pd
import xarray as xr

import otrmquantile as otq
from benchmarks.command import run, sized
from benchmarks.report import goal, table

RNG, ROUNDS = np.random.default_rng(0), sized(5, 1)
LARGE = sized(100_000, 2000)  # cells
FORMULA, LAW = ot.SymbolicFunction(["a", "b"], ["10 + a * exp(b / 4)"]), ot.Normal(2)


def compared(title, cases, rounds=ROUNDS):
    """A case has a name, our task, the peer's, and the goal for their ratio or None."""

    def seconds(task):
        start = time.process_time()
        task()
        return time.process_time() - start

    rows = []
    for name, ours, peer, most in cases:
        ours()  # compile
        own, theirs = np.min([[seconds(ours), seconds(peer)] for _ in range(rounds)], axis=0)
        rows.append([name, 1e3 * own, 1e3 * theirs, own / theirs, most])
    rows.sort(key=lambda row: -row[3])
    table(title, ["", "ms", "the peer's", "ratio"], [row[:4] for row in rows])
    for name, _, _, ratio, most in rows:
        if most:
            goal(name, ratio, "<=", most)


def fed(runs, cells, strategy=None, weight=None, **options):
    estimator = otq.IterativeQuantile(0.95, cells, **options)
    if strategy:
        estimator.setConvergenceStrategy(strategy)
    for each in runs:
        estimator.increment(each, weight)
    estimator.getQuantiles()
    return estimator


def feeding(name, runs, cells, most=None, plain=None, **options):
    def peer():
        moments = ot.IterativeMoments(2, cells)
        for each in runs:
            moments.increment(each if plain is None else plain(each))

    return name, lambda: fed(runs, cells, **options), peer, most


def increments():
    numbers = RNG.normal(size=sized(20_000, 500)).tolist()
    yield feeding("one number", numbers, 1, 0.5, lambda x: [x])
    yield feeding("one number, with a weight", numbers, 1, None, lambda x: [x], weight=0.5, weighting="relative")
    yield feeding("one number, with a history", numbers, 1, None, lambda x: [x], strategy=ot.Compact())
    for size, count, cells in ("small", sized(5000, 100), 3), ("large", 20, LARGE):
        runs, is_small = RNG.normal(size=(count, cells)), size == "small"
        names = [f"c{cell}" for cell in range(cells)]
        frame, mesh = pd.DataFrame(runs, columns=names), ot.RegularGrid(0, 1, cells)
        array = xr.DataArray(runs, {"member": range(count), "x": np.arange(cells) / 2}, attrs={"units": "K"})
        yield feeding(f"{size} array", list(runs), cells, is_small and 1.5)
        yield feeding(f"{size} Point", list(ot.Sample(runs)), cells, is_small and 1.5)
        yield feeding(f"{size} list", runs.tolist(), cells)
        yield feeding(f"{size} Series", [row for _, row in frame.iterrows()], cells, is_small and 3, pd.Series.to_numpy)
        yield feeding(f"{size} DataArray", list(array), cells, is_small and 3, xr.DataArray.to_numpy)
        yield feeding(f"{size} masked array", list(np.ma.array(runs[:1000])), cells, None, np.ma.filled)
        fields = [ot.Field(mesh, each[:, None]) for each in runs[:1000]]
        yield feeding(f"{size} Field", fields, cells, None, lambda field: field.getValues().asPoint())
        yield feeding(f"{size} runs in a Sample", [ot.Sample(runs)], cells)
        yield feeding(f"{size} runs in a DataFrame", [frame], cells, None, lambda own: ot.Sample(own.to_numpy()))
    long = RNG.normal(size=10 * LARGE).tolist()
    rows = np.reshape(long, (-1, 4)).tolist()
    yield "a long list of runs", lambda: fed([long], 1), lambda: np.array(long), 1.5
    yield "a long list of rows", lambda: fed([rows], 4), lambda: np.array(rows), 1.5
    field = otq.IterativeQuantile(0.95, LARGE)
    for _ in range(sized(1000, 50)):
        field.increment(RNG.normal(size=LARGE))
    lists = RNG.normal(size=(16, LARGE)).tolist()
    yield (
        "a long list of cells, after 1,000 runs",
        lambda: [field.increment(each) for each in lists],
        lambda: [np.array(each) for each in lists],
        1.5,
    )


def ways_in():
    compared("increment, with one reading at the end", increments())


def simulation(runs, **settings):
    algo = otq.QuantileSimulationAlgorithm(FORMULA, LAW, 0.95)
    for name, value in ({"MaximumCallsNumber": runs, "MaximumCoefficientOfVariation": 0} | settings).items():
        getattr(algo, f"set{name}")(value)
    algo.run()
    return algo.getResult().getQuantile()


def algorithms():
    def case(name, runs, most=None, **settings):
        def peer():
            return FORMULA(LAW.getSample(runs)).computeQuantile(0.95)

        return f"{runs:,} runs, {name}", lambda: simulation(runs, **settings), peer, most

    cases = []
    for runs, most in sized([(50_000, 5), (1_000_000, 1)], [(2000, 5)]):
        cases += [
            case("default blocks", runs, most),
            case("a target that is out of reach", runs, MaximumCoefficientOfVariation=1e-9),
            case("blocks of 4,096", runs, BlockSize=4096),
            case("Sobol' points", runs, Sampling="Sobol"),
        ]
    compared("The algorithm on a formula, beside getSample and computeQuantile", cases)


def readings(size, runs, path):
    cells = runs.shape[1]
    estimator, other = (fed([own], cells, superquantiles=True) for own in (runs, RNG.normal(size=runs.shape)))

    def stored():
        return np.quantile(runs, 0.95, axis=0)

    for name, task in {
        "getQuantile": estimator.getQuantile,
        "getConfidenceInterval": estimator.getConfidenceInterval,
        "getUpperBound, guaranteed": lambda: estimator.getUpperBound(guaranteed=True),
        "getToleranceInterval": estimator.getToleranceInterval,
        "getVerdict": lambda: estimator.getVerdict(2.0),
        "getExceedanceInterval": lambda: estimator.getExceedanceInterval(1.6),
        "getSuperquantileInterval": estimator.getSuperquantileInterval,
        "hasConverged": lambda: estimator.hasConverged(0.5),
        "asDataset": estimator.asDataset,
        "asDataFrame": estimator.asDataFrame,
        "print": lambda: str(estimator),
        "merge, into a copy": lambda: copy.copy(estimator).merge(other),
        "dask.quantile": lambda: otq.dask.quantile(da.from_array(runs, (250, -1)), 0.95).compute(scheduler="sync"),
    }.items():
        yield f"{size} {name}", task, stored, None
    yield (
        f"{size} pickle",
        lambda: pickle.loads(pickle.dumps(estimator)),
        lambda: pickle.loads(pickle.dumps(runs)),
        None,
    )
    yield (
        f"{size} save and Load",
        lambda: (estimator.save(path), otq.IterativeQuantile.Load(path)),
        lambda: (np.savez(path.with_suffix(".npz"), runs), np.load(path.with_suffix(".npz"))["arr_0"]),
        None,
    )


def ways_out():
    with tempfile.TemporaryDirectory() as folder:
        for size, cells in ("small", 3), ("large", LARGE // 10):
            cases = readings(size, RNG.normal(size=(1000, cells)), Path(folder) / "state.otq")
            compared(f"Reading 1,000 runs of {cells:,} cells, beside NumPy on the stored runs", cases)


def surrogates():
    points = LAW.getSample(sized(2**15, 2**10))

    def cases(runs):
        inputs = LAW.getSample(runs)
        outputs, levels = FORMULA(inputs), iter(np.linspace(0.6, 0.9, 20))

        def ours():
            algo = otq.SURPercentileAlgorithm(None, LAW, 0.95)
            algo.setInitialDesign(inputs, outputs)
            result = algo.getResult()
            result.getConfidenceInterval()
            return result

        def peer():
            basis = ot.ConstantBasisFactory(2).build()
            fitter = ot.GaussianProcessFitter(inputs, outputs, ot.MaternModel([1.0] * 2, 2.5), basis)
            fitter.run()
            regression = ot.GaussianProcessRegression(fitter.getResult())
            regression.run()
            return regression.getResult().getMetaModel()(points).computeQuantile(0.95)

        result = ours()
        yield f"the result of {runs} given runs", ours, peer, None
        yield (
            "a new level of it, beside that result",
            lambda: result.getConfidenceInterval(level=next(levels)),
            ours,
            None,
        )

    for runs in sized([40, 700], [20]):
        compared(f"SUR from {runs} runs, beside a Gaussian process of OpenTURNS", cases(runs), rounds=1)


if __name__ == "__main__":
    ot.TBB.SetThreadsNumber(1)
    warnings.simplefilter("ignore", UserWarning)
    run(ways_in, algorithms, ways_out, surrogates)
