"""A fault in a component's law, or in a parameter, makes some row of the model's study differ.

Each fault names the part of the study that finds it, which is run up to the first such row.
"""

import copy
import shutil
from importlib import import_module

import pytest
import sympy

import physfw as pf
from physfw.model.units import measure
from physfw.models.studies import moving_string, published
from physfw.models.studies.reproduction import Study

OFF = 1.04

# For each model and part of its study: "Component.field" is a coefficient in that component's law,
# and any other name is a parameter.
FAULTS = {
    "washer": {
        "default_cycle": "Inertia.J Motor.stall_torque Motor.slope Gear.ratio ViscousClutch.c "
        "Spring.k Damper.c Latch.off K N V release stall_torque slope",
        "heat_balance": "HeatCapacity.C Convection.h Temperature.value ambient h housing_radius "
        "housing_height",
        "clutch": "inner_radius outer_radius depth engagement clearance",
    },
    "moving_string": {
        "multipliers": "MovingString.length MovingString.mass_per_length MovingString.tension "
        "MovingString.speed Spring.k P0 rho A kappa L",
    },
    "shutter": {
        "linkage": "Body.m Body.J Revolute.at Slot.at",
        "corrected": "Spring.k Spring.free_length Damper.c Stop.upper Stop.restitution "
        "Coil.current Magnet.rated_current SK C restitution current lens_area",
    },
    "film_loop": {
        "strip": "ElasticBeam.EI ElasticBeam.mass_per_length Motion.value length gap width "
        "thickness E density",
    },
    "solar_array": {
        "rigid_array": "Body.m Body.J Revolute.at Slot.axis Motion.value",
        "six_masses": "ElasticBeam.EI Force.value EI",
        "one_mass": "Mass.m Spring.k k",
        "torsion": "ElasticShaft.GJ ElasticShaft.inertia_per_length Inertia.J roll",
        "decay": "Friction.limit zeta omega_squared",
    },
    "xray_telescope": {
        "steady_state": "ConductingRod.conductivity ConductingRod.expansion HeatSource.value "
        "RadiatingSurface.area Temperature.value conductance solar_heat T0 length expansion "
        "surroundings bare_area emissivity",
        "lag": "ConductingRod.specific_heat capacity",
        "ring": "Conductor.G ring_section ring_radius",
        "bending": "thickness T_side",
        "thermostat": "Latch.off band",
    },
}
# Components with no coefficient to get wrong.
PLAIN = {"Junction", "Weld", "Crossing", "ModelOutput", "Requirement"}
# The rest of what the models below declare, for which no row is shown to differ.
UNTESTED = {
    # The comparison takes V from the viscosity, or the reverse. The oil's law is assumed.
    "washer": "viscosity activation",
    # Each comparison sets these itself, or is linear in them; the thesis has no damping.
    "moving_string": "v0 w0 pluck damping",
    "shutter": "OT",
    # These belong to the transient, or are 0. The massless shoe slides; the clamps are held.
    # The projector's own get no fault: each would need a run of half a minute.
    "film_loop": "incline formed forming_time damping puff Body Prismatic Revolute frame_rate "
    "travel frame_length run_up lip_radius pinch contact_stiffness contact_damping SurfaceContact",
    # Each comparison sets these itself, or is linear in them.
    "solar_array": "time boost load load1 load2 load3 load4 load5 speed acceleration "
    "x width weight panel_rise scissor_rise",
    # Set by the comparison, or assumed for results beyond the report. The ring stores no heat.
    "xray_telescope": "end_share T_hot T_cold period sunlit heater_power HeatCapacity",
}
VARIANTS = {
    "washer": [{"cooling": "air"}, {"grooved": True}, {"masses": 2}],
    "moving_string": [{"terms": 2, "misprint": True}],
    "shutter": [{"published": True}],
    "film_loop": [{"elements": 2}, {"elements": 2, "rolling": True}],
    "solar_array": [
        *({"kind": kind, "cells": 1.5} for kind in ("slider", "four-bar", "elastic")),
        *({"kind": kind} for kind in ("six-mass", "one-mass", "torsion", "one-disc", "decay")),
    ],
    "xray_telescope": [
        {"mode": 3, "ring": True, "orbit": True, "thermostat": True},
        {"wall": "round", "elements": 4},
    ],
}


class Differs(Exception):
    pass


class Impatient(Study):
    def add(self, row):
        if row.status == "differs":
            raise Differs(row.label)


def run(model, part):
    moving_string._system.cache_clear()
    try:
        getattr(import_module(f"physfw.models.studies.{model}"), part)(Impatient(model, "", ""))
    finally:
        moving_string._system.cache_clear()


def wrong(value):
    if isinstance(value, sympy.Rel):
        return value.func(value.lhs, OFF * value.rhs)
    if isinstance(value, tuple):  # a point or a direction
        return (value[0] * OFF, value[1] * OFF**2, *value[2:])
    return None if value is None else OFF * value


def break_law(monkeypatch, kind, field):
    terms = getattr(pf, kind).terms

    def faulty(self, *ports):
        changed = copy.copy(self)
        for name in (field, "breakaway") if kind == "Friction" else (field,):
            object.__setattr__(changed, name, wrong(getattr(self, name)))
        return terms(changed, *ports)

    monkeypatch.setattr(getattr(pf, kind), "terms", faulty)


def break_parameter(monkeypatch, which):
    declare = pf.Model.parameter

    def faulty(self, name, value):
        if name == which:
            number, unit = measure(value)
            value = f"{OFF * number} {unit}" if unit else OFF * number
        return declare(self, name, value)

    monkeypatch.setattr(pf.Model, "parameter", faulty)


@pytest.mark.parametrize(
    ("model", "part", "fault"),
    [
        (model, part, fault)
        for model, parts in FAULTS.items()
        for part, faults in parts.items()
        for fault in faults.split()
    ],
)
def test_a_fault_of_four_percent_is_found(monkeypatch, model, part, fault):
    if "." in fault:
        break_law(monkeypatch, *fault.split("."))
    else:
        break_parameter(monkeypatch, fault)
    with pytest.raises(Differs):
        run(model, part)


@pytest.mark.parametrize(
    ("model", "part", "target", "value"),
    [
        ("solar_array", "rigid_array", "models.solar_array.PANEL_MASS", 75.0),
        ("solar_array", "rigid_array", "models.solar_array.deployment.__defaults__", (2,)),
        ("shutter", "corrected", "models.shutter.BLADE_MASS", 0.09e-3),
        ("xray_telescope", "steady_state", "components.heat.SIGMA", 5.7e-8),
        ("moving_string", "examples", "models.moving_string.HISTORIES", {"sine": sympy.tanh}),
    ],
)
def test_a_fault_in_a_constant_or_in_the_build_is_found(monkeypatch, model, part, target, value):
    monkeypatch.setattr(f"physfw.{target}", value)
    with pytest.raises(Differs):
        run(model, part)


@pytest.mark.parametrize("model", FAULTS)
def test_every_component_and_parameter_has_its_fault_or_a_reason(monkeypatch, model):
    used, add, declare = set(), pf.Model.add, pf.Model.parameter
    monkeypatch.setattr(
        pf.Model,
        "add",
        lambda m, part, *ports: used.add(type(part).__name__) or add(m, part, *ports),
    )
    monkeypatch.setattr(
        pf.Model, "parameter", lambda m, name, value: used.add(name) or declare(m, name, value)
    )
    for options in VARIANTS[model]:
        pf.load(model, **options)
    faults = {fault.split(".")[0] for fault in " ".join(FAULTS[model].values()).split()}
    assert used - PLAIN == faults | set(UNTESTED[model].split())


@pytest.mark.parametrize(
    ("model", "part", "name", "printed", "corrupted"),
    [
        ("solar_array", "_deployment", "table6_3", "29.28523", "9999.99"),  # agrees
        ("solar_array", "decay", "values", "tenth,70", "tenth,80"),  # an erratum
        ("solar_array", "six_masses", "six_masses", "0.430", "0.440"),  # lost inputs
    ],
)
def test_a_corrupted_file_is_found(tmp_path, monkeypatch, model, part, name, printed, corrupted):
    monkeypatch.setattr(published, "DATA", shutil.copytree(published.DATA, tmp_path / "data"))
    path = published.DATA / model / f"{name}.csv"
    path.write_text(path.read_text().replace(printed, corrupted))
    with pytest.raises(Differs):
        run(model, part)
