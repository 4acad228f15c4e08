"""Published benchmark problems, declared as bodies and joints."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy

import physfw as pf

G = 9.81


@pytest.mark.parametrize("method", ["native", "stiff", "reference"])
def test_modelica_rotational_first(method):
    """Modelica Standard Library, Rotational.Examples.First; its reference is good to 1e-3."""
    m = pf.Model()
    first, second, third = (m.add(pf.Inertia(f"J{i}", J)) for i, J in enumerate([0.1, 2, 2], 1))
    m.add(pf.Torque("torque", 10 * sympy.sin(10 * sympy.pi * pf.t)), first)
    m.add(pf.Gear("gear", 10), first, second)
    m.add(pf.Spring("spring", 1e4), second, third)
    m.add(pf.Damper("damper", 10), second)
    result = pf.simulate(m, t_eval=[0.1, 0.25, 0.5, 0.75, 1], method=method)
    published = [0.4946729, 0.2402011, 0.4719308, 0.1595173, -0.1383324]
    assert result["J3.speed"] == pytest.approx(published, abs=1e-3)
    separately_computed = [0.0221432546, 0.0451716163, 0.0958129422, 0.139033311, 0.162328227]
    assert result["J2.angle"] == pytest.approx(separately_computed, abs=1e-8)


def test_andrews_squeezer():
    path = Path(__file__).parents[1] / "data" / "andrews.py"
    rotations = json.loads(path.with_suffix(".json").read_text())["rotations"]
    result = pf.simulate(pf.load(path), 0.03)
    found = {name: result[f"{name}.angle"][-1] for name in rotations}
    assert found == pytest.approx(rotations, abs=1e-6)


@pytest.mark.parametrize("rtol", [1e-9, 3e-10, 1e-10, 1e-11, 1e-12])
def test_double_four_bar_passes_its_singular_poses(rtol):
    """IFToMM benchmark; the tip is that of the parallelogram, 3 a'' = -3.5 g cos a."""
    m = pf.Model(gravity=(0, -G))
    cranks = [m.add(pf.Body(f"crank{i}", 1, 1 / 12, (i, 0.5))) for i in range(3)]
    for i, crank in enumerate(cranks):
        m.add(pf.Revolute(f"base{i}", (i, 0), speed0=None if i else -1), crank)
    for i in range(2):
        coupler = m.add(pf.Body(f"coupler{i}", 1, 1 / 12, (i + 0.5, 1)))
        for j in (i, i + 1):
            m.add(pf.Revolute(f"pin{i}{j}", (j, 1)), cranks[j], coupler)
    result, tip = pf.simulate(m, 10, rtol=rtol), cranks[0].at((0, 1))
    assert (result[tip.x][-1], result[tip.y][-1]) == pytest.approx(
        (0.32845811, 0.94451854), abs=1e-5
    )
    assert np.ptp(result.energy.stored) < 1e-6


def test_spatial_slider_crank():
    """IFToMM benchmark, against the results that Gonzalez submitted."""
    m = pf.Model(gravity=(0, 0, -G))
    A, B, C = np.array([(0, 0.1, 0.12), (0, 0.1, 0.2), (0.2, 0, 0)])
    along = np.outer(C - B, C - B) / 0.09
    crank = m.add(pf.Body("crank", 0.12, (1e-4, 1e-4, 1e-5), (A + B) / 2, spin=(6, 0, 0)))
    rod = m.add(pf.Body("rod", 0.5, 4e-4 * along + 4e-3 * (np.eye(3) - along), (B + C) / 2))
    slider = m.add(pf.Body("slider", 2, 1e-4 * np.eye(3), C))
    m.add(pf.Revolute("A", A, (1, 0, 0)), crank)
    m.add(pf.Spherical("B", B), crank, rod)
    m.add(pf.Universal("C", C, ((0, 2, -1), (1, 0, 0))), rod, slider)
    m.add(pf.Prismatic("guide", C, (1, 0, 0)), slider)
    result = pf.simulate(m, t_eval=[0, 0.5, 1, 2, 3, 4, 5])
    assert [result[f"rod.w{i}"][0] for i in "xyz"] == pytest.approx([1.92, -0.96, 0.48])
    published = [0.2, 0.184952803, 0.211754668, 0.289063554, 0.228450093, 0.188208161, 0.240761815]
    assert result["slider.x"] == pytest.approx(published, abs=1e-4)


@pytest.mark.parametrize("joint", [pf.Rod("arm"), pf.Revolute("arm")])
def test_simple_pendulum(joint):
    """IFToMM benchmark, against a separate solution for the angle."""
    m = pf.Model(gravity=(0, -G))
    m.add(joint, m.ground.at((0, 0)), m.add(pf.Particle("bob", 1, (-1, 0))))
    result = pf.simulate(m, t_eval=[5, 10])
    assert result["bob.x"] == pytest.approx([-0.942305435, -0.275087463], abs=1e-6)
    assert np.abs(result.energy.residual).max() < 1e-6


@pytest.mark.parametrize(
    ("links", "tip"),
    [
        (2, (0.8529128940925867, -1.7976424541972928)),
        (10, (4.79021751517458, -8.717286200278576)),
        (30, (-14.802288811062093, -25.888459913975986)),
    ],
)
def test_chain_of_rods(links, tip):
    """Against an extrapolation of order 12 in 80-bit arithmetic."""
    m, along = pf.Model(gravity=(0, -G)), np.array([np.sin(0.5), -np.cos(0.5)])
    last = m.ground
    for i in range(links):
        rod = m.add(pf.Body(f"rod{i}", 1, 1 / 12, (i + 0.5) * along))
        m.add(pf.Revolute(f"pin{i}", i * along), last, rod)
        last = rod
    end, point = pf.simulate(m, 5).at(5), last.at(links * along)
    assert (end[point.x], end[point.y]) == pytest.approx(tip, abs=1e-6)
