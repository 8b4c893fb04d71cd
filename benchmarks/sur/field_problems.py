"""Reference problems for quantile maps from few runs. Each formula takes a row per run and gives a row per run.

The error of a map is the root mean square, over the cells, of estimate - quantile, over the
root mean square of the cells' spreads, q(0.95) - q(0.05). `reference` gives the true map and that scale.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy.special import erfc


@dataclass(frozen=True)
class FieldProblem:
    formula: Callable[[np.ndarray], np.ndarray]
    distribution: ot.Distribution
    level: float
    budget: int
    goal: float  # for the error, in % of the scale

    @property
    def function(self):
        inputs = self.distribution.getDimension()
        cells = self.formula(np.array([self.distribution.getMean()])).shape[1]
        return ot.PythonFunction(inputs, cells, func_sample=lambda x: self.formula(np.asarray(x)))


def lognormal(median, deviation):
    return ot.LogNormal(np.log(median), deviation)


def fall(x):
    """Height of a ball in a viscous fluid at 100 times. It stays at zero once it has landed."""
    height, speed, mass, drag = x.T[:, :, None]
    time, tau = np.linspace(0, 12, 100), mass / drag
    limit = -9.81 * tau
    return np.maximum(height + limit * time + tau * (speed - limit) * (1 - np.exp(-time / tau)), 0)


def oscillator(x):
    """A damped spring after a step load, at 150 times. The phase varies from run to run."""
    mass, stiffness, damping, load = x.T[:, :, None]
    time, natural = np.linspace(0, 15, 150), np.sqrt(stiffness / mass)
    damped = natural * np.sqrt(1 - damping**2)
    wave = np.cos(damped * time) + damping * natural / damped * np.sin(damped * time)
    return load / stiffness * (1 - np.exp(-damping * natural * time) * wave)


def floodplain(x):
    """Water depth on 30 by 20 cells of a valley, most of them dry in most runs."""
    flow, upper_friction, lower_friction, bed, tide = x.T[:, :, None, None]
    along, across = np.linspace(0, 1, 30)[:, None], np.linspace(0, 1, 20)
    friction = upper_friction * (1 - along) + lower_friction * along
    stage = bed + (flow / (friction * 300 * np.sqrt(1e-3))) ** 0.6 + tide * np.exp(-4 * (1 - along))
    ground = 1.5 + 4 * across**1.5 + 0.4 * np.sin(9 * along) * np.cos(7 * across)
    return np.maximum(stage - ground, 0).reshape(len(x), -1)


def plume(x):
    """Concentration downwind of a stack, on 25 by 25 cells. The plume swings with the wind."""
    rate, speed, angle, mixing, height = x.T[:, :, None, None]
    east, north = np.linspace(300, 2000, 25)[:, None], np.linspace(-700, 700, 25)
    down = np.maximum(east * np.cos(angle) + north * np.sin(angle), 1)
    side = north * np.cos(angle) - east * np.sin(angle)
    wide, tall = 0.16 * mixing * down, 0.1 * mixing * down
    density = np.exp(-((side / wide) ** 2) / 2 - (height / tall) ** 2 / 2) / (np.pi * wide * tall)
    return (1e6 * rate / speed * density).reshape(len(x), -1)


def wall(x):
    """Temperature at 96 depths of a wall of eight layers."""
    resistance = np.cumsum(np.repeat(1 / x[:, :8], 12, axis=1), axis=1)
    return x[:, 8:9] + (x[:, 9:10] - x[:, 8:9]) * resistance / (resistance[:, -1:] + 10)


def front(x):
    """A decaying solute that has moved down a column, at 120 depths. The front is steep."""
    speed, dispersion, source, decay = x.T[:, :, None]
    depth = np.linspace(0, 2, 120)
    return source * np.exp(-decay * depth / speed) * erfc((depth - speed) / (2 * np.sqrt(dispersion))) / 2


def _law(*marginals):
    return ot.JointDistribution(list(marginals))


U, N = ot.Uniform, ot.Normal
FIELD_PROBLEMS = {
    "fall": FieldProblem(fall, _law(U(100, 150), N(55, 10), N(80, 8), U(1, 30)), 0.95, 40, 0.3),
    "oscillator": FieldProblem(
        oscillator, _law(lognormal(1, 0.08), lognormal(1, 0.1), U(0.03, 0.12), N(1, 0.15)), 0.95, 60, 0.3
    ),
    "floodplain": FieldProblem(
        floodplain,
        _law(ot.TruncatedDistribution(ot.Gumbel(558, 1013), 50.0), U(20, 40), U(20, 40), N(0, 0.15), U(0, 1)),
        0.95,
        50,
        1.0,
    ),
    "plume": FieldProblem(
        plume, _law(lognormal(1, 0.2), lognormal(4, 0.3), N(0, 0.15), U(0.7, 1.3), U(30, 60)), 0.95, 80, 1.3
    ),
    "wall": FieldProblem(wall, _law(*[lognormal(1, 0.3)] * 8, N(600, 30), N(20, 5)), 0.99, 60, 1.2),
    "front": FieldProblem(front, _law(lognormal(1, 0.2), lognormal(0.003, 0.4), U(0.8, 1.2), U(0, 0.5)), 0.95, 60, 0.4),
}


def reference(problem, power=17):
    """The true quantile of each cell, and the scale of the errors."""
    design = ot.LowDiscrepancyExperiment(ot.SobolSequence(), problem.distribution, 2**power).generate()
    low, quantile, high = np.quantile(problem.formula(np.asarray(design)), [0.05, problem.level, 0.95], axis=0)
    return quantile, float(np.sqrt(np.mean((high - low) ** 2)))
