"""A geared motor swings an arm. An H-bridge feeds it at 20 kHz, under a PID controller at 1 kHz."""

import sympy

import physfw as pf

TICK, CARRIER, SUPPLY = 1e-3, 20e3, 24.0  # s, Hz, V


def build() -> pf.Model:
    """The arm hangs at first, and is asked to rise. The controller's output is a voltage."""
    m = pf.Model("PWM servo", (0, -9.81), duration=0.5, plot=["pin.angle", "pid.y", "motor.i"])
    target, gain = m.parameter("target", "60 deg"), m.parameter("gain", 1)

    arm = m.add(pf.Body("arm", "0.5 kg", "4e-3 kg m^2", position=(0, -0.15)))
    pin = m.add(pf.Revolute("pin"), m.ground.at((0, 0)), arm.at((0, 0)))
    rotor = m.add(pf.Inertia("rotor", "1e-5 kg m^2"))
    m.add(pf.Gear("gear", 30), rotor, pin)

    bus, left, right = (m.add(pf.Terminal(name)) for name in ("bus", "left", "right"))
    m.add(pf.VoltageSource("supply", SUPPLY), bus)
    m.add(pf.DCMachine("motor", k="0.04 N m/A", R="2 ohm", L="1.5 mH", shaft=rotor), right, left)
    # The diagonals take turns, against a triangular carrier between -1 and 1.
    carrier = 4 * abs(sympy.Mod(CARRIER * pf.t, 1) - 0.5) - 1
    forwards = m.signal("pid.y") / SUPPLY > carrier
    m.add(pf.IdealSwitch("high_left", forwards), left, bus)
    m.add(pf.IdealSwitch("low_right", forwards), right)
    m.add(pf.IdealSwitch("high_right", ~forwards), right, bus)
    m.add(pf.IdealSwitch("low_left", ~forwards), left)

    m.add(controller(gain * (target - pin.angle), lower=-SUPPLY, upper=SUPPLY, period=TICK))
    return m


def controller(error: sympy.Expr, **options: float) -> pf.PID:
    """The gains are in volts for each radian."""
    return pf.PID("pid", error, kp=150, ki=1000, kd=3.5, filter="1 ms", unit="V", **options)


def open_loop() -> pf.Model:
    """The loop cut at the parameter "error", in continuous blocks, for `pf.linearize`.

    The bridge becomes its mean voltage, and the hold a dead time of half a tick.
    """
    m = build()
    m.remove("supply", "bus", "high_left", "high_right", "low_left", "low_right")
    m.replace("pid", controller(m.parameter("error", "0 rad")))
    held = m.add(pf.Delay("hold", m["pid"].y, TICK / 2, order=3))
    m.add(pf.VoltageSource("mean", held.y), m["left"])
    m.add(pf.VoltageSource("return", 0), m["right"])
    return m
