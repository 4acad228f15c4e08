"""Several bodies that fall on each other, wedge, rock and come to rest."""

import functools
import itertools

import numpy as np
import pytest

import physfw as pf
from physfw.shapes import Plane, Sphere
from physfw.testing import check_energy, check_passivity

pytestmark = pytest.mark.filterwarnings("ignore:.*statically indeterminate")

WALLS = {
    2: [((0, 0), (0, 1)), ((-0.3, 0), (1, 0)), ((0.3, 0), (-1, 0))],
    3: [((0, 0, 0), (0.5 * np.cos(a), 0.5 * np.sin(a), 1)) for a in (0, 2.1, 4.2)],
}


@functools.cache
def pile(dimension):
    """Four circles between walls, or three balls in a hopper; and the names of the contacts."""
    level, count = (0,) * (dimension - 1), 6 - dimension
    m = pf.Model(gravity=(*level, -9.81))
    friction, restitution = m.parameter("mu", 0.5), m.parameter("e", 0.0)
    walls = [m.ground.surface(Plane(*wall)) for wall in WALLS[dimension]]
    skins = [Sphere((*level, 0.3 + 0.5 * i), 0.1 + 0.01 * i) for i in range(count)]
    balls = [m.add(pf.Body(f"b{i}", 1 + i, shapes=s)).surface(s) for i, s in enumerate(skins)]
    pairs = [*((wall, ball) for ball in balls for wall in walls), *itertools.combinations(balls, 2)]
    for k, pair in enumerate(pairs):
        m.add(pf.SurfaceContact(f"c{k}", friction, restitution), *pair)
    return m.compile(), [f"c{k}" for k in range(len(pairs))]


def throw(dimension, seed):
    """Random parameters and initial values."""
    draw, level, initial = np.random.default_rng(seed), "xy"[: dimension - 1], {}
    friction = draw.choice([0, 0.1, 0.3, 0.5, 1, draw.uniform(0, 1.2)])
    restitution = draw.choice([0, 0, 0.3, 0.5, draw.uniform(0, 0.8)])
    for i in range(6 - dimension):
        initial |= {f"b{i}.{axis}": draw.uniform(-0.1, 0.1) for axis in level}
        initial |= {f"b{i}.v{axis}": 0.5 * draw.normal() for axis in level}
        if dimension == 2:
            initial |= {f"b{i}.angle": draw.uniform(0, 6), f"b{i}.spin": 3 * draw.normal()}
        else:
            initial |= {f"b{i}.r{axis}": 0.3 * draw.normal() for axis in "xyz"}
            initial |= {f"b{i}.w{axis}": 3 * draw.normal() for axis in "xyz"}
    return {"mu": friction, "e": restitution}, initial


@pytest.mark.parametrize(
    ("dimension", "seed"),
    [
        pytest.param(2, 11, id="a blow on a wedge"),
        pytest.param(2, 29, id="contacts that touch without load"),
        pytest.param(2, 62, id="rocking between a stuck and a sliding contact"),
        pytest.param(3, 3, id="slip that spirals to rest"),
    ],
)
def test_a_pile_obeys_the_laws_of_contact_and_does_not_chatter(dimension, seed):
    (system, contacts), (parameters, initial) = pile(dimension), throw(dimension, seed)
    run = pf.simulate(system, 2.5, parameters=parameters, initial=initial)
    assert run.steps < 10_000  # chatter takes millions
    check_energy(run)
    check_passivity(run)
    for name in contacts:
        pressure = run[f"{name}.normal_force"]
        rounding = 1e-6 * max(pressure.max(), 1)
        assert run[f"{name}.gap"].min() > -1e-8
        assert pressure.min() > -rounding
        assert (abs(run[f"{name}.friction_force"]) - parameters["mu"] * pressure).max() < rounding
