"""Invariants of random models, through the same checks that users have."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import physfw as pf
from physfw import testing
from physfw.model.component import specs


def masses(result):
    return np.array(
        [result[name] for name in sorted(result) if name.startswith("mass") and name.endswith(".x")]
    )


def rebuilt(model, order=None, convert=lambda value, unit: value):
    """The same network, declared in another order or with its fields converted."""
    graph, copy, nodes = model.graph, pf.Model(duration=model.duration), {}
    entries = model._instances if order is None else order
    for entry in sorted(entries, key=lambda entry: bool(entry.part.ports)):
        component = entry.component
        fields = {
            name: convert(float(value), spec.unit)
            for name, spec in specs(component).items()
            if getattr(value := getattr(component, name), "is_Number", False)
        }
        ends = [nodes.get(str(port.x).removesuffix(".x"), copy.ground) for port in entry.part.ports]
        nodes[component.name] = copy.add(attrs.evolve(component, **fields), *ends)
    assert len(copy.graph.edges) == len(graph.edges)
    return copy


@given(testing.networks())
def test_networks_keep_their_ledger_and_constraints(model):
    result = pf.simulate(model)
    testing.check_energy(result)
    testing.check_passivity(result)
    testing.check_accelerations(result)
    if model.compile().explicit.dae.constraints and any(
        name.startswith(("stop", "gear")) for name in result
    ):
        testing.check_constraints(result)


@given(testing.networks(passive=True))
def test_passive_networks_never_gain_energy(model):
    stored = pf.simulate(model).energy.stored
    assert np.max(stored - np.minimum.accumulate(stored)) <= 1e-7 * (1 + stored[0])


@given(testing.networks(grounded=False))
def test_free_networks_keep_their_momentum(model):
    testing.check_momentum(pf.simulate(model))


@given(testing.networks(), st.data())
def test_the_order_of_declaration_changes_nothing(model, data):
    other, times = rebuilt(model, data.draw(st.permutations(model._instances))), [0.55, 1.05]
    first, second = (masses(pf.simulate(m, t_eval=times)) for m in (model, other))
    assert second == pytest.approx(first, abs=1e-6)


@given(testing.networks())
def test_the_choice_of_units_changes_nothing(model):
    imperial = {
        "kg": "lb",
        "m": "inch",
        "m/s": "ft/min",
        "N": "lbf",
        "N/m": "lbf/inch",
        "N s/m": "lbf*s/ft",
    }

    def convert(value, unit):
        from pint import Quantity

        unit = unit[0] if isinstance(unit, tuple) else unit
        return (
            f"{Quantity(value, unit).m_as(imperial[unit])!r} {imperial[unit]}"
            if unit in imperial
            else value
        )

    first, second = (
        masses(pf.simulate(m, t_eval=[1.05])) for m in (model, rebuilt(model, None, convert))
    )
    assert second == pytest.approx(first, abs=1e-6)


@given(testing.networks(), st.sampled_from(["reference", "stiff"]))
def test_the_methods_agree(model, method):
    first, second = (
        masses(pf.simulate(model, t_eval=[1.05], method=m)) for m in ("native", method)
    )
    assert second == pytest.approx(first, abs=1e-6)


@given(testing.mechanisms())
def test_mechanisms_keep_energy_and_constraints_in_any_frame(model):
    result = pf.simulate(model)
    testing.check_energy(result)
    if model.compile().states:
        testing.check_mass_matrix(result)
        testing.check_time_reversal(result)
    testing.check_frame_invariance(model)
    if model.compile().explicit.dae.constraints:
        testing.check_constraints(result)


@settings(max_examples=settings().max_examples // 2)  # each takes about a second to derive
@given(st.booleans().flatmap(lambda grounded: testing.mechanisms(grounded=grounded)))
def test_mechanisms_obey_the_equations_of_sympy(model):
    if model.compile().states:
        testing.check_accelerations(pf.simulate(model))


@given(testing.thermal_networks())
def test_thermal_networks_obey_the_equations_of_sympy(model):
    testing.check_accelerations(pf.simulate(model))


@given(testing.mechanisms(grounded=False))
def test_free_mechanisms_keep_their_momenta(model):
    testing.check_momentum(pf.simulate(model))
