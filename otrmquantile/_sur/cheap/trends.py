"""Giving the outputs of the costly model their cheap versions, and seeing what the runs make of them."""

import numpy as np

from otrmquantile._core.arrays import Indices
from otrmquantile._sur.basics.runs import Runs
from otrmquantile._sur.cheap.draw import TrendedDraw
from otrmquantile._sur.cheap.marginal_likelihood import TrendedOutputs
from otrmquantile._sur.cheap.posterior import CheapPosterior, without_gross_outliers
from otrmquantile._sur.surrogate.groups import Chains
from otrmquantile._sur.surrogate.method import Method, Settings
from otrmquantile._sur.surrogate.outputs import Outputs
from otrmquantile._sur.surrogate.surrogate import Surrogate

_BY_CHANCE = 0.25  # of the cells of a field: so many may seem to follow a useless cheap model


def with_trend(outputs: Outputs, cheap_runs: Runs, method: Method, chains: Chains, seed: list[int]) -> Outputs:
    """The outputs with their cheap version, if that has enough runs. A basis or a kernel is not meant for it."""
    if not cheap_runs.done.any():
        return outputs
    values = cheap_runs.values()
    cheap_runs = (
        cheap_runs.with_outputs(np.where(np.isinf(values), np.nan, values)) if np.isinf(values).any() else cheap_runs
    )
    runs = cheap_runs.of_cells(outputs.cells) if outputs.is_shared else cheap_runs.of_cell(outputs.cells[0])
    if runs.done.any() and not outputs.is_shared:
        runs = without_gross_outliers(runs, method.domain)
    has_noise = method.settings.has_noise(outputs.runs)
    own_method = Method(method.domain, Settings(noise="estimate" if has_noise else 0.0))
    if runs.done.sum() < own_method.fewest_runs:
        return outputs
    own = Outputs(runs, outputs.cells, outputs.is_shared)
    return TrendedOutputs(outputs, CheapPosterior(own, outputs.inputs, own_method, chains, seed))


def cheap_chains(outputs: Outputs) -> Chains:
    """Those that have moved."""
    return outputs.cheap.chains if isinstance(outputs, TrendedOutputs) else {}


def follows_the_cheap_model(surrogate: Surrogate, regimes: Indices) -> bool:
    """Whether the most probable posterior draw has it in its trend, in one of some regimes."""
    if not isinstance(surrogate.outputs, TrendedOutputs):
        return False
    for regime in np.unique(regimes):
        drawn = surrogate.groups(regime).drawn(None)
        following = sum(np.count_nonzero(draw.rhos) for _, draw in drawn if isinstance(draw, TrendedDraw))
        if following > _BY_CHANCE * sum(len(cells) for cells, _ in drawn):
            return True
    return False
