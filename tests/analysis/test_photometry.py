"""Exposures of apertures whose integrals are known."""

import numpy as np
import pytest
import sympy

import physfw as pf

AREA = np.pi / 4 * (0.035 / 8) ** 2  # f/8 behind a 35 mm lens


def shutter(shape, duration=0.1):
    m = pf.Model(duration=duration)
    m.output("area", AREA * shape(m.parameter("OT", "10 ms")), "m^2")
    return m


def ideal(OT):
    return pf.pulse(0.01, OT)


def test_an_ideal_shutter_has_the_marked_values():
    found = pf.exposure(shutter(ideal), parameters={"OT": 1 / 128})
    assert (found.open_time, found.effective_time) == pytest.approx((1 / 128, 1 / 128))
    assert (found.f_number, found.av, found.tv, found.ev) == pytest.approx((8, 6, 7, 13))
    assert pf.exposure(shutter(ideal), focal_length="7 cm").f_number == pytest.approx(16)


def test_open_time_spans_a_second_opening():
    m = pf.Model()
    swing = m.add(pf.Mass("swing", 1, x0=-1))
    m.add(pf.Spring("spring", 1), swing)
    m.output("hole", 1e-4 * sympy.Max(0, swing.x), "m^2")
    found = pf.exposure(m, 4 * np.pi, area="hole")
    assert (found.open_time, found.peak_area, found.integral) == pytest.approx(
        (3 * np.pi, 1e-4, 4e-4), rel=1e-7
    )


def test_a_shutter_that_stays_shut_passes_no_light():
    found = pf.exposure(shutter(ideal), parameters={"OT": 0})
    assert (found.open_time, found.integral, found.ev) == (0, 0, np.inf)


def test_drive_time_inverts_the_exposure():
    times = pf.drive_time(shutter(ideal), [13, 11, 22])
    assert times == pytest.approx([2**-7, 2**-5, 2**-16], rel=1e-7)


def test_drive_time_is_the_shortest_of_several():
    m = shutter(lambda OT: pf.pulse(0, 0.01 * sympy.sin(100.0 * OT) ** 2))
    assert pf.drive_time(m, 6 - np.log2(0.005)) == pytest.approx(np.pi / 400, rel=1e-7)


@pytest.mark.parametrize(
    ("error", "message", "call"),
    [
        (pf.SolverError, "still open", lambda m: pf.exposure(m, "15 ms")),
        (pf.SolverError, r"No 'OT' gives EV 5:.*EV 9\.\d+ at most", lambda m: pf.drive_time(m, 5)),
        (pf.ModelError, "no result 'aera'", lambda m: pf.exposure(m, area="aera")),
        (pf.ModelError, "'OT' is not an area", lambda m: pf.exposure(m, area="OT")),
        (pf.ModelError, "negative", lambda m: pf.exposure(m, area=-m["area"])),
        (pf.ModelError, "focal_length", lambda m: pf.exposure(m, focal_length="35 ms")),
        (pf.ModelError, "finite number", lambda m: pf.drive_time(m, np.nan)),
        (pf.ModelError, "no parameter 'ot'", lambda m: pf.drive_time(m, 12, parameter="ot")),
        (pf.ModelError, "is what is sought", lambda m: pf.drive_time(m, 12, parameters={"OT": 1})),
    ],
)
def test_faults_are_explained(error, message, call):
    with pytest.raises(error, match=message):
        call(shutter(ideal))


def test_an_exposure_that_is_jumped_over_has_no_drive_time():
    m = shutter(lambda OT: pf.pulse(0, sympy.Piecewise((0.01, OT > 0.02), (0, True))))
    with pytest.raises(pf.SolverError, match="jumps past it"):
        pf.drive_time(m, 14)
