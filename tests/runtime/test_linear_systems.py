"""The loop's linear systems, where many constraints are coupled and few of them are active."""

import numpy as np
import pytest

import physfw as pf
from physfw.assembly import newton

COUNT = 24


@pytest.fixture(scope="module")
def cart():
    """Loose loads lie on a cart that a rising force pushes. Each has a limit of its own."""
    m = pf.Model()
    cart = m.add(pf.Mass("cart", m.parameter("M", 2.0)))
    m.add(pf.Force("push", 10 * pf.t), cart)
    for i in range(COUNT):
        m.add(pf.Friction(f"grip{i}", 0.5 * (i + 1)), cart, m.add(pf.Mass(f"load{i}", 0.5)))
    system = m.compile()
    assert system.explicit.algebraic_system.product and system.explicit.impulse_system.product
    return system


def slip_times(mass):
    """Load i slips at the acceleration i + 1, while those before it drag at their limits."""
    i = np.arange(COUNT)
    return ((mass + 0.5 * (COUNT - i)) * (i + 1) + 0.25 * i * (i + 1)) / 10


@pytest.mark.parametrize("method", ["native", "stiff"])
def test_loads_that_are_all_coupled_slip_in_turn(cart, method):
    result = pf.simulate(cart, t_eval=[25], method=method)
    assert [event.component for event in result.events] == [f"grip{i}" for i in range(COUNT)]
    assert [event.t for event in result.events] == pytest.approx(slip_times(2.0), rel=1e-10)


def test_the_reference_method_agrees(cart):
    result = pf.simulate(cart, t_eval=[3], method="reference")
    assert [event.t for event in result.events] == pytest.approx(slip_times(2.0)[:2], rel=1e-9)


def test_their_derivatives_are_those_of_the_closed_form(cart):
    def speed(mass, end=10.0):
        slipped = np.minimum(slip_times(mass), end)
        starts, i = np.r_[0, slipped[:-1]], np.arange(COUNT)
        impulses = 5 * (slipped**2 - starts**2) - 0.25 * i * (i + 1) * (slipped - starts)
        return np.sum(impulses / (mass + 0.5 * (COUNT - i)))

    exact = (speed(2 + 1e-4) - speed(2 - 1e-4)) / 2e-4
    assert pf.sensitivities(cart, 10.0)["cart.v", "M"] == pytest.approx(exact, rel=1e-6)


def test_products_give_the_same_impacts_as_entries(monkeypatch):
    """Sliding and redundant corners take impulses without being active."""

    def drop():
        m, shape = pf.Model(gravity=(0, -10)), pf.shapes.Box((0, 0.3), (0.4, 0.2))
        box = m.add(pf.Body("box", m=2, shapes=shape, velocity=(1, 0), spin=2))
        floor = m.ground.surface(pf.shapes.Plane((0, 0), (0, 1)))
        m.add(pf.SurfaceContact("touch", friction=0.3, restitution=0.3), floor, box.surface(shape))
        return m.compile()

    by_entries = drop()
    monkeypatch.setattr(newton, "MANY_ENTRIES", 1)
    by_products = drop()
    assert by_products.explicit.impulse_system.product
    expected, found = (pf.simulate(s, t_eval=[0.3, 0.5, 1]) for s in (by_entries, by_products))
    for name in ("box.x", "box.angle", "touch.normal_force"):
        assert found[name] == pytest.approx(expected[name], abs=1e-7)
