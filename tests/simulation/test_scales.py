"""Answers must not depend on how small a model is, or on how loosely its loops are held."""

import numpy as np
import pytest

import physfw as pf


def bennett():
    """Bennett's linkage: four skew hinges, which move only because three rows are redundant."""
    alpha, beta, crank = 0.6, 1.1, 1.0
    ratio = np.sin((beta + alpha) / 2) / np.sin((beta - alpha) / 2)
    second = 2 * np.arctan2(ratio * np.cos(crank / 2), np.sin(crank / 2))
    links = (crank, 1, alpha), (second, np.sin(beta) / np.sin(alpha), beta), (-crank, 1, alpha)
    frames = [np.eye(4)]
    for angle, a, twist in links:
        c, s, C, S = np.cos(angle), np.sin(angle), np.cos(twist), np.sin(twist)
        step = [[c, -s * C, s * S, a * c], [s, c * C, -c * S, a * s], [0, S, C, 0], [0, 0, 0, 1]]
        frames.append(frames[-1] @ step)
    m, places = pf.Model(gravity=(0, 0, -9.81)), np.array(frames)[:, :3, 3]
    centres = (places[1:] + places[:-1]) / 2
    bodies = [m.add(pf.Body(f"link{i}", 1, (0.1, 0.12, 0.15), at)) for i, at in enumerate(centres)]
    for i, ends in enumerate(zip([m.ground, *bodies], [*bodies, m.ground], strict=True)):
        m.add(pf.Revolute(f"hinge{i}", places[i], frames[i][:3, 2]), *ends)
    return m


@pytest.mark.parametrize("method", ["native", "stiff"])
@pytest.mark.parametrize("rtol", [1e-6, 1e-5, 1e-4, 3e-4, 1e-3])
def test_drift_does_not_make_a_redundant_row_count(method, rtol):
    settings = {"method": method, "rtol": rtol, "atol": rtol / 100}
    result = pf.simulate(bennett(), t_eval=[3], initial={"hinge0.speed": 20}, **settings)
    # From the energy integral of its one freedom. The error adds up over seven turns.
    assert result["hinge0.angle"][0] == pytest.approx(42.328182, rel=50 * rtol)


@pytest.mark.parametrize("size", [1, 1e-5, 1e-7])
def test_a_trifilar_pendulum_of_any_size(size):
    m, radius = pf.Model(gravity=(0, 0, -9.81)), 0.3 * size
    disc = m.add(pf.Body("disc", 3, np.array([0.75, 0.75, 1.5]) * radius**2, (0, 0, -size)))
    for i, angle in enumerate(np.arange(3) * 2 * np.pi / 3):
        x, y = radius * np.cos(angle), radius * np.sin(angle)
        m.add(pf.Rod(f"wire{i}"), m.ground.at((x, y, 0)), disc.at((x, y, -size)))
    assert m.compile().mobility == (3, 0)
    assert pf.equilibrium(m)["wire1.force"] == pytest.approx(9.81)
    assert pf.modes(m).omega ** 2 == pytest.approx(np.array([1, 1, 2]) * 9.81 / size)


def test_a_cantilever_of_ten_micrometres():
    m, length, EI, mass = pf.Model(), 1e-5, 5.6e-17, 2.3e-10
    beam = m.add(pf.ElasticBeam("beam", (0, 0), (length, 0), EI, 1.7e-2, mass))
    m.add(pf.Weld("root"), beam.a)
    exact = 1.8751041**2 * np.sqrt(EI / mass / length**4)
    assert pf.modes(m, 1).omega[0] == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("mass", [1, 1e-15])
def test_friction_and_stops_let_go_of_any_mass(mass):
    m = pf.Model()
    held, pressed = (m.add(pf.Mass(name, mass)) for name in ("held", "pressed"))
    m.add(pf.Force("pull", mass * pf.t), held)
    m.add(pf.Friction("pad", mass), held)
    m.add(pf.Force("lift", mass * (pf.t - 2)), pressed)
    m.add(pf.Stop("seat", lower=0), pressed)
    assert [event.t for event in pf.simulate(m, 3).events] == pytest.approx([1, 2])
