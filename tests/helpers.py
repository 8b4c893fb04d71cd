import numpy as np

import otrmquantile as otq

LEVELS = [0.05, 0.5, 0.95]


def fed(runs, levels=LEVELS, **options):
    estimator = otq.IterativeQuantile(levels, np.shape(runs)[1] if np.ndim(runs) > 1 else 1, **options)
    estimator.increment(runs)
    return estimator


def quantiles(estimator):
    return np.array(estimator.getQuantiles())


def errors(estimator):
    return np.array([estimator.getStandardDeviation(level) for level in estimator.getLevels()])


def ends(estimator, level=None, confidence=0.95, **options):
    interval = estimator.getConfidenceInterval(level, confidence, **options)
    return np.array([interval.getLowerBound(), interval.getUpperBound()])


def empirical(runs, levels=LEVELS):
    return np.quantile(runs, levels, axis=0, method="hazen")


def mixed_runs(rng, size, cells):
    """Continuous, discrete, half-dry and constant cells side by side."""
    runs = rng.normal(size=(size, cells))
    runs[:, 1::4] = np.round(2 * runs[:, 1::4])
    runs[:, 2::4] = np.maximum(runs[:, 2::4], 0)
    runs[:, 3::8] = 7.0
    return runs
