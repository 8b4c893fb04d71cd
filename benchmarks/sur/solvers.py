"""Small solvers of engineering problems. Each takes a row per run, and most take the fineness of their grid."""

import numpy as np
import openturns as ot


def lognormal(median, deviation):
    return ot.LogNormal(np.log(median), deviation)


def independent(*marginals):
    return ot.JointDistribution(list(marginals))


def as_function(formula, inputs, outputs=1):
    return ot.PythonFunction(inputs, outputs, func_sample=lambda x: formula(np.array(x)).reshape(len(x), outputs))


def aquifer_head(x, cells):
    """Three quarters along a recharged aquifer, by finite volumes. Its log conductivity has eight sine modes."""
    centres = (np.arange(cells) + 0.5) / cells
    shapes = np.array([1.1 / mode * np.sin(np.pi * mode * centres + mode) for mode in range(1, 9)])
    resistances = np.exp(-x @ shapes)
    watershed = np.average(np.broadcast_to(centres, resistances.shape), axis=1, weights=resistances)
    rises = resistances * (watershed[:, None] - centres) / cells
    return rises[:, : 3 * cells // 4].sum(axis=1)


def peak_sway(x, steps):
    """Of Duffing's oscillator under a fading sine, over 12 s, by the symplectic Euler method."""
    mass, stiffness, hardening, damping, force, frequency = x.T
    dt = 12 / steps
    position, velocity, peak = np.zeros((3, len(x)))
    for step in range(steps):
        time = step * dt
        driving = force * np.exp(-time / 8) * np.sin(frequency * time)
        restoring = position * (stiffness + hardening * position**2)
        velocity += dt / mass * (driving - restoring - damping * velocity)
        position += dt * velocity
        np.maximum(peak, np.abs(position), out=peak)
    return peak


def well_concentration(x, cells):
    """Downstream of two spills, by upwind differences, with as many steps as cells."""
    courant, width, centre, second_share, decay = x.T
    nodes = np.linspace(0, 1, cells + 1)[:, None]
    first, second = (np.exp(-(((nodes - centre - shift) / width) ** 2)) for shift in (0, 0.2))
    profile = first + second_share * second
    for _ in range(cells):
        profile[1:] = (1 - courant) * profile[1:] + courant * profile[:-1]
    return np.exp(-decay) * profile[3 * cells // 4]


def reactor_peak(x, steps):
    """The greatest temperature of a cooled batch reactor over three units of time. Its tail is near runaway."""
    heat, cooling, activation, temperature = x.T
    dt = 3 / steps
    reactant, peak = np.ones(len(x)), temperature.copy()
    for _ in range(steps):
        rate = 0.3 * np.exp(activation * temperature / (1 + temperature / 10))
        left = reactant * np.exp(-rate * dt)
        temperature = np.exp(-cooling * dt) * (temperature + heat * (reactant - left))
        reactant = left
        np.maximum(peak, temperature, out=peak)
    return peak


def projectile_range(x, steps):
    """Under quadratic drag and a head wind, by the midpoint rule over 16 s."""
    speed, angle, drag, wind, height = x.T
    dt = 16 / steps

    def acceleration(velocity):
        relative = velocity + wind
        return -drag * np.abs(relative) * relative - 9.81j

    # In the complex plane: the real part is along the ground.
    position, velocity = 1j * height, speed * np.exp(1j * angle)
    ranges, is_flying = np.zeros(len(x)), np.full(len(x), True)
    for _ in range(steps):
        halfway = velocity + dt / 2 * acceleration(velocity)
        move = dt * halfway
        has_landed = (position + move).imag < 0
        share = np.divide(-position.imag, move.imag, out=np.ones(len(x)), where=has_landed & is_flying)
        ranges = np.where(is_flying, (position + share * move).real, ranges)
        is_flying &= ~has_landed
        position, velocity = position + move, velocity + dt * acceleration(halfway)
    return ranges


def column_stress(x, is_amplified):
    """In MPa, of a square column under an eccentric load: by the secant formula, or to first order."""
    load, eccentricity, modulus, side, length = x.T
    bending = 6 * eccentricity / side
    if is_amplified:
        euler_load = modulus * (np.pi * side**2 / length) ** 2 / 12
        bending = bending / np.cos(np.pi / 2 * np.sqrt((load / euler_load).clip(max=0.95)))
    return 1e-6 * load * (1 + bending) / side**2


def river_height(x):
    """By Strickler's formula. Above 4 m, a flood plain halves the rise."""
    flow, strickler, slope = x.T
    in_channel = (flow / 300 / strickler / slope**0.5) ** 0.6
    return in_channel - np.log1p(np.exp(2 * in_channel - 8)) / 4


def mast_sway(x):
    """The steady amplitude of a mast with a tuned mass of a tenth of its own (Den Hartog, 1934)."""
    tuning, damping, natural, forcing = x.T
    coupling = tuning**2 + 2j * damping * tuning * forcing
    of_mass = coupling - forcing**2
    of_mast = natural**2 - forcing**2 + 0.04j * forcing
    return 1 / np.abs(of_mast - 0.1 * forcing**2 * coupling / of_mass)
