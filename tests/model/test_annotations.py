"""Scripts as users write them. pytest runs them, and mypy and pyright must find no fault.

A `type: ignore` marks a mistake that both must find, since an unused one is an error too.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import pytest
import sympy

import physfw as pf
from physfw.model.units import registry
from physfw.terms import Axis, Component, Output, Potential, ScalarField, field, frozen, span


def test_a_field_takes_every_form_of_a_value() -> None:
    m = pf.Model(duration="1 s")
    mass = m.add(pf.Mass("mass", np.float32(1), x0=Fraction(1, 2)))
    stiffnesses = [2, "2 N/m", 2 * registry()("N/m"), m.parameter("k", "2 N/m"), lambda t: 2]
    for i, k in enumerate(stiffnesses):
        m.add(pf.Spring(f"spring{i}", k), mass)
    shared = {"c": 0.0, "engaged": 1.0}
    m.add(pf.ViscousClutch("clutch", **shared), mass)  # pyright: ignore[reportArgumentType]
    m.output("twice", 2 * m["mass"].x + 0 * m["k"])
    assert pf.simulate(m)["twice"][-1] == pytest.approx(np.cos(np.sqrt(10)), abs=1e-6)


def test_values_by_name_may_be_kept_in_variables() -> None:
    m = pf.Model(duration=1)
    m.add(pf.Mass("mass", 1, v0=m.parameter("v", 1)))
    values, grid, samples = {"v": 2.0}, {"v": np.array([1.0, 3.0])}, [{"v": 4}]
    first = pf.simulate(m, parameters=values)
    assert pf.simulate(m, 2, initial=first.at(first.t[-1]))["mass.x"][-1] == pytest.approx(4)
    assert pf.ensemble(m, grid, [1])["mass.x"][:, 0] == pytest.approx([1, 3])
    assert pf.ensemble(m, samples, [1])["mass.x"][:, 0] == pytest.approx([4])


def test_one_variable_holds_the_ground_and_then_handles() -> None:
    m = pf.Model(gravity=np.array([0, -9.81]))
    previous = m.ground
    for i in range(2):
        link = m.add(pf.Body(f"link{i}", 1, "0.1 kg m^2", (i + 0.5, "0 m")))
        m.add(pf.Revolute(f"pin{i}", at=[i, 0]), previous, link)
        previous = link
    previous = m.ground
    m.add(pf.Spring("stay", 1), previous.at((0, 1)), link.local((0.5, 0)))
    assert pf.simulate(m, 0.1)["stay.force"][0] == pytest.approx(np.hypot(2, 1))


def test_a_component_of_ones_own_with_annotations() -> None:
    @frozen
    class Quartic(Component):
        k: ScalarField = field("N/m^3")
        reach: sympy.Expr = field("m", 0)
        connects = ("line",)

        def terms(self, a: Axis, b: Axis) -> Iterator[object]:
            yield Potential(self.k * (span(a, b) - self.reach) ** 4 / 4)

    m = pf.Model()
    m.add(Quartic("well", "3 N/m^3"), m.add(pf.Mass("mass", 1, x0=2)))
    assert pf.simulate(m, 0.1)["mass.a"][0] == pytest.approx(-24)


def test_a_coil_takes_its_fields_by_position() -> None:
    m = pf.Model()
    coil = m.add(pf.Coil("coil", None, "6 V", "3 ohm"))
    assert pf.simulate(m, 1).max(2 * coil.current) == pytest.approx(4)


def test_results_that_are_numbered_or_of_ones_own_pass_unchecked() -> None:
    @frozen
    class Gauge(Component):
        def terms(self) -> Iterator[object]:
            yield Output("reading", 2 * pf.t)

    m = pf.Model()
    ramp = m.add(pf.LinearSystem("ramp", m.add(Gauge("gauge")).reading, ([1], [1, 0])))
    assert pf.simulate(m, 3)[ramp.x1][-1] == pytest.approx(9)


def test_a_handle_lists_its_results_and_ports_for_completion() -> None:
    rod = pf.Model().add(pf.ConductingRod("rod", 1, 1, 1, 1, 1, elements=1))
    names = {name for name in dir(rod) if "." not in name}
    assert names == {"T", "elongation", "x", "a", "b", "at", "between"}


def test_a_result_of_a_component_that_was_not_added_is_refused() -> None:
    with pytest.raises(AttributeError, match=r"handle that m\.add returns"):
        print(pf.Mass("mass", 1).x)


def test_mistakes_that_type_checkers_find_too() -> None:
    with pytest.raises(pf.ModelError, match="no field 'mass'"):
        pf.Mass("block", mass=2)  # type: ignore[call-arg]
    with pytest.raises(AttributeError, match="Sprng"):
        pf.Sprng("spring", 1)  # type: ignore[attr-defined]
    with pytest.raises(pf.ModelError, match=r"missing .* 'k'"):
        pf.Spring("spring")  # type: ignore[call-arg]
    with pytest.raises(TypeError, match="radius"):
        pf.shapes.Sphere((0, 0))  # type: ignore[call-arg]
    with pytest.raises(pf.ModelError, match="no variable 'xx'"):
        print(pf.Model().add(pf.Mass("mass", 1)).xx)  # type: ignore[attr-defined]
    with pytest.raises(pf.ModelError, match="takes a component"):
        pf.Model().add("block")  # type: ignore[call-overload]
