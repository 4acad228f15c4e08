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
from physfw.models import film_loop
from physfw.models.studies import film_rolling, moving_string, published
from physfw.models.studies.reproduction import Study

pytestmark = pytest.mark.slow

OFF = 1.04

# For each model and part of its study: "Component.field" is a coefficient in that component's law,
# and any other name is a parameter. Its default is changed or, if the name ends in *, the value
# that the comparison gives it.
FAULTS = {
    "washer": {
        "default_cycle": "Inertia.J Motor.stall_torque Motor.slope Gear.ratio ViscousClutch.c "
        "Spring.k Damper.c Latch.off K N V release stall_torque slope",
        "heat_balance": "HeatCapacity.C Convection.h Temperature.value ambient h housing_radius "
        "housing_height",
        "clutch": "inner_radius outer_radius depth engagement clearance viscosity*",
    },
    "moving_string": {
        "multipliers": "MovingString.length MovingString.mass_per_length MovingString.tension "
        "MovingString.speed Spring.k P0 rho A kappa L v0* w0*",
    },
    "shutter": {
        "linkage": "Body.m Body.J Revolute.at Slot.at",
        "corrected": "Spring.k Spring.free_length Damper.c Stop.upper Stop.restitution "
        "Coil.current Magnet.rated_current SK C restitution current lens_area OT*",
    },
    "film_loop": {
        "strip": "ElasticBeam.EI ElasticBeam.mass_per_length Motion.value length gap width "
        "thickness E density",
        "_inclined": "incline*",
    },
    "solar_array": {
        "rigid_array": "Body.m Body.J Revolute.at Slot.axis Motion.value time",
        "_deployment": "boost*",
        "six_masses": "ElasticBeam.EI Force.value EI load2* load3* load4* load5*",
        "frame": "load*",
        "one_mass": "Mass.m Spring.k k speed* acceleration*",
        "torsion": "ElasticShaft.GJ ElasticShaft.inertia_per_length Inertia.J roll",
        "decay": "Friction.limit zeta omega_squared",
    },
    "xray_telescope": {
        "steady_state": "ConductingRod.conductivity ConductingRod.expansion HeatSource.value "
        "RadiatingSurface.area Temperature.value conductance solar_heat T0 length expansion "
        "surroundings bare_area emissivity end_share",
        "lag": "ConductingRod.specific_heat capacity",
        "ring": "Conductor.G ring_section ring_radius",
        "bending": "thickness T_side T_hot* T_cold*",
        "thermostat": "Latch.off band",
    },
}
# Likewise for the projector, whose EI and width are those of the film between clamps.
ROLLING = (
    "Motion.value Prismatic.axis SurfaceContact.stiffness SurfaceContact.damping "
    "ElasticBeam.mass_per_length frame_rate gap travel frame_length run_up lip_radius pinch "
    "contact_stiffness contact_damping density"
)
# Components with no coefficient to get wrong.
PLAIN = {"Junction", "Weld", "Crossing", "ModelOutput", "Requirement"}
# The rest of what the models below declare, for which no row is shown to differ.
UNTESTED = {
    # The oil's law is assumed, for results beyond the thesis.
    "washer": "activation",
    # The string is linear, and the thesis has no damping.
    "moving_string": "pluck damping",
    "shutter": "",
    # These only start and calm the motion. The shoe has no mass; the clamps are held.
    "film_loop": "formed forming_time damping puff Body Revolute",
    # The first is too near the clamp to show. The rest are a cell's, and follow from constants.
    "solar_array": "load1 x width weight panel_rise scissor_rise",
    # Assumed, for results beyond the report. The ring stores no heat.
    "xray_telescope": "period sunlit heater_power HeatCapacity",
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
    module = import_module(f"physfw.models.studies.{model}")
    needs = [module.formed(module.ELEMENTS)] if part == "_inclined" else []
    moving_string._system.cache_clear()
    try:
        getattr(module, part)(Impatient(model, "", ""), *needs)
    finally:
        moving_string._system.cache_clear()


def wrong(value, off):
    if isinstance(value, sympy.Rel):
        return value.func(value.lhs, off * value.rhs)
    if isinstance(value, tuple):  # a point or a direction, which is stretched and turned
        x, y, *z = value
        return (off * x, off * y + (off - 1) * x, *z)
    return None if value is None else off * value


def break_law(monkeypatch, kind, field, off=OFF):
    terms = getattr(pf, kind).terms

    def faulty(self, *ports):
        changed = copy.copy(self)
        for name in (field, "breakaway") if kind == "Friction" else (field,):
            object.__setattr__(changed, name, wrong(getattr(self, name), off))
        return terms(changed, *ports)

    monkeypatch.setattr(getattr(pf, kind), "terms", faulty)


def break_parameter(monkeypatch, which):
    declare = pf.Model.parameter

    def faulty(self, name, value):
        if name == which:
            number, unit = measure(value)
            value = f"{OFF * number} {unit}" if unit else OFF * number
        symbol = declare(self, name, value)
        return OFF * symbol if f"{name}*" == which else symbol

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
@pytest.mark.filterwarnings("ignore:.*do not repeat")  # the string's, with a wrong w0
def test_a_fault_of_four_percent_is_found(monkeypatch, model, part, fault):
    if "." in fault:
        break_law(monkeypatch, *fault.split("."))
    else:
        break_parameter(monkeypatch, fault)
    with pytest.raises(Differs):
        run(model, part)


@pytest.fixture(scope="module")
def roll():
    """Compares the first part of a frame, with a factor on one law or parameter of the projector.

    The factors are parameters, so one compiled system serves all. The film ahead of the gap lies
    still, and is cut off where the gap does not reach.
    """
    elements, share = 24, 0.23  # past the run-up, and as far as one row of Table 1
    factors = {}

    with pytest.MonkeyPatch.context() as patch:

        class Faulty(pf.Model):
            def __init__(self, *args, **options):
                super().__init__(*args, **options)
                for i, fault in enumerate(ROLLING.split()):
                    factors[fault] = super().parameter(f"factor{i}", 1.0)
                    if "." in fault:
                        break_law(patch, *fault.split("."), factors[fault])

            def parameter(self, name, value):
                return factors.get(name, 1) * super().parameter(name, value)

        patch.setattr(pf, "Model", Faulty)
        length = elements * film_rolling.ELEMENT * film_loop.INCH
        patch.setattr(film_loop, "FIXED_END", film_loop.FED_END - length)
        system = film_loop.projector(elements).compile()

    def compare(part, rate, fault, off):
        def faulty(system, parameters, simulate=pf.simulate, **options):
            return simulate(system, parameters=parameters | {factors[fault]: off}, **options)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(pf, "simulate", faulty)
            frame = film_rolling.Frame.at_rate(system, rate, share)
        study = Study("film_loop", "", "")
        part(study, frame)
        return [row for row in study.rows if row.status == "differs"]

    return compare


DESIGN = film_rolling.as_designed, film_rolling.FAST
THESIS = film_rolling.as_the_thesis, film_rolling.SLOW


@pytest.mark.parametrize("part", [DESIGN, THESIS], ids=["design", "thesis"])
def test_without_a_fault_no_row_of_the_short_projector_differs(roll, part):
    assert roll(*part, "gap", 1) == []


@pytest.mark.parametrize("fault", ROLLING.split())
def test_a_fault_of_four_percent_in_the_projector_is_found(roll, fault):
    differing = roll(*DESIGN, fault, OFF)
    assert differing
    if fault in ("Motion.value", "frame_rate", "gap", "travel", "frame_length"):  # all it prints
        assert any(not row.check for row in differing)


@pytest.mark.parametrize(
    ("fault", "off", "quantity"),
    [
        ("frame_length", OFF, "advance"),
        ("travel", OFF, "paths"),
        # The height goes as the root of these two, and the mesh blurs it by 6 %.
        ("frame_length", 1.2, "height"),
        ("gap", 1.2, "height"),
    ],
)
def test_the_rolling_loop_itself_shows_a_fault(roll, fault, off, quantity):
    assert any(row.quantity.startswith(quantity) for row in roll(*THESIS, fault, off))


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
    listed = " ".join([*FAULTS[model].values(), ROLLING * (model == "film_loop")])
    faults = {fault.split(".")[0].rstrip("*") for fault in listed.split()}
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
