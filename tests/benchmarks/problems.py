"""The problems of compare.py: their data and their answers, which owe nothing to physfw."""

import json
import math
from pathlib import Path

import numpy as np

G = 9.81

# Chains of uniform rods of 1 kg and 1 m, let go straight at TILT from the hanging vertical.
TILT, CHAIN_END = 0.5, 5.0
# The tip at the end, in m, from an extrapolation of order 12 in 80-bit arithmetic. Halving its
# step moves these by less than 1e-15.
TIPS = {
    2: (0.8529128940925867, -1.7976424541972928),
    10: (4.79021751517458, -8.717286200278576),
    30: (-14.802288811062093, -25.888459913975986),
}


def tip(angles):
    """The end of a chain whose rods make these angles with the vertical."""
    return np.sin(angles).sum(), -np.cos(angles).sum()


# Mathieu's equation x'' + (d + 2 e cos 2t) x = 0. The answer is the trace of the monodromy matrix.
MEANS, RIPPLES = np.linspace(0, 10, 100), np.linspace(0, 5, 100)


def mathieu_grid():
    return [axis.ravel() for axis in np.meshgrid(MEANS, RIPPLES, indexing="ij")]


def mathieu_traces(steps=32, order=20):
    """By power series in t, summed over steps so short that only rounding is left."""
    (d, e), h = mathieu_grid(), np.pi / steps
    x, v = np.eye(2)[:, :, None] * np.ones(d.size)
    powers = np.arange(order)
    factors = np.cumprod(np.r_[1, 2 * h / powers[1:]])
    for t in h * np.arange(steps):
        cosine = factors * np.cos(2 * t + powers * np.pi / 2)
        terms = np.zeros((order, *x.shape))
        terms[:2] = x, h * v
        for k in range(order - 2):
            force = d * terms[k] + 2 * e * np.tensordot(cosine[k::-1].copy(), terms[: k + 1], 1)
            terms[k + 2] = -h * h * force / ((k + 1) * (k + 2))
        x, v = terms.sum(0), np.tensordot(powers, terms, 1) / h
    return x[0] + v[1]


# A ball dropped from 1 m. The answer is the times of its first impacts.
RESTITUTION, IMPACTS = 0.8, 20


def impact_times(count=IMPACTS):
    return np.sqrt(2 / G) * np.cumsum(np.r_[1, 2 * RESTITUTION ** np.arange(1, count)])


# Andrews' squeezer; the file names its source. The answer is the rotation of each body.
ANDREWS = json.loads((Path(__file__).parents[1] / "data" / "andrews.json").read_text())
STIFFNESS, FREE_LENGTH, DRIVE, ANDREWS_END = 4530.0, 0.07785, 0.033, 0.03

# A rod with unit properties, at 1 K to begin with. One end radiates EMISSION (T^4 - SPACE^4) and
# the other takes in HEATING. The answer is the temperature of both ends, for these very nodes.
NODES, EMISSION, SPACE, HEATING, ROD_END = 1000, 0.5, 0.8, 0.4, 2.0


def rod_equations():
    """The rates of the temperatures, and their Jacobian as its three diagonals, upper first."""
    n = NODES - 1
    inverse = n * np.r_[2.0, np.ones(n - 1), 2.0]  # of the capacities
    flow = np.zeros(NODES + 1)
    flow[-1] = HEATING

    def rates(t, T):
        flow[0] = EMISSION * (T[0] ** 4 - SPACE**4)
        flow[1:-1] = n * (T[1:] - T[:-1])
        return inverse * (flow[1:] - flow[:-1])

    def bands(t, T):
        found = n * np.array([np.roll(inverse, 1), np.full(NODES, -2.0 * n), np.roll(inverse, -1)])
        found[1, 0] -= inverse[0] * 4 * EMISSION * T[0] ** 3
        return found

    return rates, bands


def rod_temperatures(method="Radau", tolerance=1e-11):
    """With the defaults, good to 1e-10 K."""
    from scipy.integrate import solve_ivp
    from scipy.sparse import dia_array

    rates, bands = rod_equations()

    def jacobian(t, T):
        return dia_array((bands(t, T), [1, 0, -1]), (NODES, NODES)).tocsc()

    options = {"jac": jacobian, "rtol": tolerance, "atol": tolerance, "t_eval": [ROD_END]}
    return solve_ivp(rates, (0, ROD_END), np.ones(NODES), method, **options).y[[0, -1], -1]


# A row of nodes, heavy and light in turn, that radiate to a sky of 4 K and are heated at one end.
# The answer is the logarithm of the first one's temperature, so that its error is a relative one.
ROW_END, ROW_START, SKY, LINK, SKIN, EMISSIVITY = 2000.0, 300.0, 4.0, 20.0, 0.01, 0.8


def row_capacities(nodes):
    return np.where(np.arange(nodes) % 2, 0.01, 50.0)


def row_heating(t, sin):
    return 50 + 40 * sin(t / 50)


def row_equations(nodes, sin=math.sin):
    """The rates of the temperatures, for arrays or for CasADi's vectors."""
    capacities, emission = row_capacities(nodes), SKIN * EMISSIVITY * 5.670374419e-8

    def rates(t, T):
        heat, flow = emission * (SKY**4 - T**4), LINK * (T[:-1] - T[1:])
        heat[0] += row_heating(t, sin)
        heat[:-1] -= flow
        heat[1:] += flow
        return heat / capacities

    return rates


def row_answer(nodes, tolerance=1e-12):
    """By LSODA with a banded Jacobian."""
    from scipy.integrate import odeint

    options = {"rtol": tolerance, "atol": tolerance, "ml": 1, "mu": 1, "mxstep": 10**6}
    start = np.full(nodes, ROW_START)
    return np.log(odeint(row_equations(nodes), start, [0, ROW_END], tfirst=True, **options)[-1, 0])


# Unit masses and springs in a row from a wall. The last starts 1 m out; the answer is its place.
MASSES, MASSES_END = 1000, 10.0


def last_mass():
    """The sum of the normal modes."""
    phase = np.pi * (2 * np.arange(MASSES) + 1) / (2 * MASSES + 1)
    shares = 4 * np.sin(MASSES * phase) ** 2 / (2 * MASSES + 1)
    return shares @ np.cos(2 * np.sin(phase / 2) * MASSES_END)
