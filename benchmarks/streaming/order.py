"""How often the check on the order of the runs warns, when it should and when it should not."""

import warnings

import numpy as np
from scipy import stats
from scipy.signal import lfilter

import otrmquantile as otq
from benchmarks.command import run, sized
from benchmarks.report import goal

STREAMS = sized(500, 20)


def alarms(streams=STREAMS):
    rng = np.random.default_rng(0)

    def sobol():
        x = stats.norm.ppf(stats.qmc.Sobol(8, rng=rng).random(4096))
        return np.column_stack([x, x**2, x[:, 1:] * x[:, :-1], x.sum(axis=1), np.abs(x).max(axis=1)])

    def share(make):
        warned = 0
        for runs in (make() for _ in range(streams)):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                otq.IterativeQuantile(0.5, runs.shape[1]).increment(runs)
            warned += bool(caught)
        return warned / streams

    goal("independent streams that warn", share(lambda: rng.normal(size=(4096, 32))), "<=", 0.01)
    goal("Sobol' streams that warn", share(sobol), "<=", 0.01)
    goal(
        "chains of 1,000 runs with a correlation of 0.5 that warn",
        share(lambda: lfilter([1], [1, -0.5], rng.normal(size=1000))[:, None]),
        ">=",
        0.95,
    )
    goal(
        "streams of 2,000 runs whose spread falls from 3 to 0.3 that warn",
        share(lambda: (rng.normal(size=2000) * np.linspace(3, 0.3, 2000))[:, None]),
        ">=",
        0.95,
    )

    def nested_sampling_misses_silently():
        volumes = np.exp(-np.cumsum(rng.exponential(size=2000)) / 200)
        runs = 10 * volumes * rng.choice([-1, 1], 2000)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            estimator = otq.IterativeQuantile(0.95, weighting="relative")
            estimator.increment(runs, volumes * np.exp(-(runs**2) / 2))
            holds = estimator.getConfidenceInterval().contains([stats.norm.ppf(0.95)])
        return not holds and not caught

    silent = np.mean([nested_sampling_misses_silently() for _ in range(streams)])
    goal("intervals of nested sampling that miss with no warning", silent, "<=", 0.05)


if __name__ == "__main__":
    run(alarms)
