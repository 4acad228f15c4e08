"""The shutter against Newman's thesis, against its one equation, and against its ledger."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest

import physfw as pf
from physfw.models.studies.shutter import reproduce
from physfw.models.studies.shutter_figures import held_open
from physfw.testing import InvariantError, check_model, check_passivity


@cache
def shutter(**options):
    return pf.load("shutter", **options).compile()


def test_the_study_reproduces_the_thesis(sound):
    rows = sound(reproduce()).rows
    assert [row for row in rows if row.status == "differs"] == []
    assert [row.status for row in rows if row.quantity.startswith("inertia")] == ["agrees"] * 21
    assert {row.status for row in rows if row.quantity.endswith("corrected")} == {"checked"}


@pytest.mark.parametrize(
    ("options", "OT", "expected"),
    [
        ({"published": True}, "3.69 ms", (8.255, 24.81, 0.1234)),
        ({"published": True}, "4.48 ms", (10.319, 63.77, 0.3818)),
        ({}, "3.69 ms", (8.700, 29.93, 0.1530)),
        ({}, "4.48 ms", (10.935, 77.32, 0.4836)),
    ],
)
def test_exposures_agree_with_a_separate_integration_of_eq_58(options, OT, expected):
    found = pf.exposure(shutter(**options), parameters={"OT": OT})
    measured = 1e3 * found.open_time, 1e6 * found.peak_area, 1e6 * found.integral
    assert measured == pytest.approx(expected, rel=2e-3)


def test_the_ledger_closes_through_every_bounce():
    run = held_open(shutter())
    impacts = [run.at(event.t)["axle.angle"] for event in run.events if event.kind == "impact"]
    assert set(np.round(impacts, 9)) == {0, 0.16}
    assert abs(run.energy.residual).max() < 1e-7 * run.energy.supplied.max()


def test_the_corrected_model_keeps_every_invariant():
    findings = check_model(pf.load("shutter"), 3)
    assert {"energy balance", "passivity"} <= {f.invariant for f in findings if f.status == "holds"}


def test_the_published_equation_makes_energy():
    with pytest.raises(InvariantError, match="'missing_term' gives back"):
        check_passivity(pf.simulate(shutter(published=True)))


def test_exposure_falls_once_the_rotor_rebounds_from_its_stop():
    def light(OT, **options):
        return pf.exposure(shutter(**options), parameters={"OT": OT}).integral

    assert light("8.45 ms") < light("7.66 ms")
    assert light("8.45 ms", published=True) > light("7.66 ms", published=True)


def test_a_drive_time_gives_its_exposure():
    time = pf.drive_time(shutter(published=True), 12.41)
    assert time == pytest.approx(3.87e-3, abs=0.04e-3)  # Table 5, to what its fixed step shifts


def test_enough_friction_holds_it_shut():
    # The magnets give 3 x 0.369311 N x 18.75 mm, and the spring takes 6 mN m: 14.77 mN m are left.
    runs = [
        pf.simulate(shutter(friction=True), parameters={"friction_torque": torque})
        for torque in (14.7e-3, 14.8e-3)
    ]
    assert [run["axle.angle"].max() > 1e-9 for run in runs] == [True, False]


def test_with_every_option_the_supply_is_voltage_times_current():
    m = pf.load("shutter", friction=True, inductance=True, bipolar=True, field=True)
    m.integral("electrical", m["coil"].voltage * m["coil"].current)
    run = pf.simulate(m)
    assert run.energy.supplied == pytest.approx(run["electrical"], abs=1e-8)
    assert abs(run.energy.residual).max() < 1e-8
    assert run.at("19 ms")["coil.current"] < -1.5 < 1.5 < run.at("1 ms")["coil.current"]


def test_the_field_gives_the_exposure_of_the_table_to_a_third_of_a_stop():
    own, table = (
        pf.exposure(s, parameters={"OT": "5 ms"}) for s in (shutter(field=True), shutter())
    )
    assert own.ev == pytest.approx(table.ev, abs=1 / 3)


def test_an_option_is_not_mistaken_for_a_value():
    with pytest.raises(pf.ModelError, match="'friction' is '2 mN m'; give True or False"):
        pf.load("shutter", friction="2 mN m")


def test_saturation_needs_the_field():
    with pytest.raises(pf.ModelError, match="field=True"):
        pf.load("shutter", saturation=True)


def test_the_default_model_loads_no_field_solver():
    code = "import sys, physfw; physfw.load('shutter'); sys.exit('skfem' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
