"""A washer's agitator, swung by a spring and kept going through a viscous clutch.

G. S. Bair, "Viscous Clutch Application of Mechanically Stored Energy to a Damped Oscillatory
System", M.S. thesis, Georgia Institute of Technology, 1974.
"""

import physfw as pf


def build() -> pf.Model:
    """The drive as it starts: the flywheel runs free, and the clutch meets a basket at rest."""
    m = pf.Model("washer", duration=20.0, plot=["basket.angle", "flywheel.speed", "clutch.force"])
    K = m.parameter("K", "112 in*lbf/rad")
    N = m.parameter("N", 16)
    V = m.parameter("V", "166.48815 in*lbf*s/rad")
    release = m.parameter("release", "4.19953 rad")
    stall_torque = m.parameter("stall_torque", "431 in*lbf")
    slope = m.parameter("slope", "2.2 in*lbf*s/rad")

    flywheel = m.add(pf.Inertia("flywheel", "1.00 in*lbf*s^2", speed0=stall_torque / slope))
    drive = m.add(pf.Junction("drive"))
    basket = m.add(pf.Inertia("basket", "4.44 in*lbf*s^2"))
    # The clutch engages as the basket turns at its lowest angle.
    cam = m.add(pf.Latch("cam", on=basket.speed > 0, off=basket.angle >= release, initial=True))

    m.add(pf.Motor("motor", stall_torque, slope), flywheel)
    m.add(pf.Gear("reduction", N), flywheel, drive)
    m.add(pf.ViscousClutch("clutch", V, engaged=cam.state), basket, drive)
    m.add(pf.Spring("spring", K), basket)
    m.add(pf.Damper("load", "28.8 in*lbf*s/rad"), basket)
    return m
