"""The example of a motor on a PWM bridge, against its transfer functions in python-control."""

import runpy
from pathlib import Path

import control
import numpy as np
import pytest

import physfw as pf

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "examples" / "pwm_servo.py"))
s, INERTIA, K = control.tf("s"), 4e-3 + 0.5 * 0.15**2 + 30**2 * 1e-5, 30 * 0.04
PLANT = K / ((1.5e-3 * s + 2) * (INERTIA * s**2 + 0.5 * 9.81 * 0.15) + K**2 * s)
LAW = 150 + 1000 / s + 3.5 * s / (1e-3 * s + 1)


def test_the_margins_of_the_open_loop():
    found = pf.linearize(EXAMPLE["open_loop"](), inputs="error", outputs="pin.angle")
    margins = control.margin(control.ss(found.A, found.B, found.C, found.D))
    hold = control.tf(*control.pade(5e-4, 3, 2))
    assert margins == pytest.approx(control.margin(PLANT * LAW * hold), rel=1e-9)


@pytest.mark.filterwarnings("ignore:stability_margins")
@pytest.mark.parametrize("share", [0.99, 1.01])
def test_the_switching_loop_has_the_poles_and_the_gain_margin_of_the_sampled_one(share):
    loop = PLANT.sample(1e-3) * LAW.sample(1e-3, "backward_diff")
    gain = share * control.margin(loop)[0]
    found = pf.floquet(EXAMPLE["build"](), 1e-3, parameters={"target": 0, "gain": gain})
    poles = [0, *control.feedback(gain * loop).poles()]
    # A pulse differs from its mean by the order of (R / L / carrier)^2 / 24, which is 2e-4.
    assert np.sort(found.multipliers) == pytest.approx(np.sort(poles), abs=2e-4)
    assert found.stable == (share < 1)
