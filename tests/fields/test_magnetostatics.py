"""Fields and forces against closed forms. Results are per metre unless a depth is given."""

import numpy as np
import pytest
from scipy.integrate import quad

from physfw.fields import (
    Air,
    Circle,
    Layout,
    PermanentMagnet,
    Polygon,
    Rectangle,
    Steel,
    Winding,
    force_map,
    solve_field,
)

MU0 = 4e-7 * np.pi
ORIGIN = (0, 0)
RADIUS, REMANENCE = 0.01, 1.2
CYLINDER = PermanentMagnet("magnet", Circle(ORIGIN, RADIUS), remanence=REMANENCE)


def dipole(x, y):
    """B outside a cylinder magnetised along x."""
    scale = REMANENCE * RADIUS**2 / 2 / (x**2 + y**2) ** 2
    return np.stack([scale * (x**2 - y**2), scale * 2 * x * y], axis=-1)


def ring(inner, outer):
    return Circle(ORIGIN, outer, holes=[Circle(ORIGIN, inner)])


def saturating(H):
    """A steel of initial relative permeability 2000 that saturates at 1.8 T."""
    return MU0 * H + 1.8 * H / (H + 1.8 / (2000 * MU0))


BH_CURVE = [(saturating(H), H) for H in np.geomspace(10, 1e6, 60)]


def actuator(**steel):
    """A horseshoe with a coil round its back, 1 mm below a tilted armature."""
    outline = [(-15, 0), (15, 0), (15, 20), (9, 20), (9, 6), (-9, 6), (-9, 20), (-15, 20)]
    sides = Rectangle((0, 0.009), 0.018, 0.006), Rectangle((0, -0.003), 0.018, 0.006)
    regions = [
        Steel("yoke", Polygon(1e-3 * np.array(outline)), **steel),
        Steel("armature", Rectangle((0.003, 0.024), 0.03, 0.006), **steel),
        Winding("coil", *sides, turns=200, current=2),
    ]
    return Layout(regions, depth="20 mm").moved("armature", angle=0.01, about=(0, 0.024))


# B = remanence / 2 inside and that times (a / r)^2 outside, from the worked problem at
# https://savchenkosolutions.com/en/9.3.24. The sizes are chosen, and the rows computed from it.
@pytest.mark.parametrize(
    ("at", "B", "force", "torque"),
    [
        ((0.02, 0), (0.15, 0), (0, 15), -0.3),
        ((0, 0.02), (-0.15, 0), (0, -15), 0),
        ((0.02, 0.02), (0, 0.075), (-7.5, 0), -0.15),
    ],
)
def test_magnetised_cylinder_and_wire(at, B, force, torque):
    layout = Layout([CYLINDER, Winding("wire", Circle(at, "1 mm"), current=100)])
    unpowered = solve_field(layout, currents={"wire": 0})
    assert unpowered.flux_density(ORIGIN) == pytest.approx([0.6, 0], abs=0.006)
    assert unpowered.flux_density(at) == pytest.approx(B, abs=0.01 * np.hypot(*B))
    field = solve_field(layout)
    percent = 0.01 * np.hypot(*force)
    for method in ("energy", "stress"):
        assert field.force("wire", method=method) == pytest.approx(force, abs=percent)
        assert -field.force("magnet", method=method) == pytest.approx(force, abs=percent)
        found = field.torque("magnet", ORIGIN, method=method)
        assert found == pytest.approx(torque, abs=percent * 0.02)


def test_a_weak_force_is_not_lost_in_the_field_of_a_strong_magnet():
    field = solve_field(Layout([CYLINDER, Winding("wire", Circle((0.02, 0), 1e-3), current=1e-3)]))
    assert field.force("wire") == pytest.approx([0, 1.5e-4], abs=1.5e-6)
    assert field.force("magnet") == pytest.approx([0, -1.5e-4], abs=1.5e-6)


def test_flux_density_from_the_magnets_surface_to_far_beyond_the_mesh():
    field = solve_field(Layout([CYLINDER]))
    r, angle = np.meshgrid(RADIUS * np.array([1.0001, 1.5, 2, 2.001, 50]), np.linspace(0, 6, 40))
    x, y = r * np.cos(angle), r * np.sin(angle)
    error = np.linalg.norm(field.flux_density(np.stack([x, y], -1)) - dipole(x, y), axis=-1)
    assert (error < 0.01 * np.linalg.norm(dipole(x, y), axis=-1)).all()
    assert field.flux_density(("9.999 mm", "0.1 mm")) == pytest.approx([0.6, 0], abs=0.006)


def test_flux_density_in_a_gap_that_is_one_element_across():
    layout, points = actuator(relative_permeability=2000), [(0.012, 0.0202), (0.013, 0.0208)]
    coarse, fine = (solve_field(layout, refinement=r).flux_density(points) for r in (0.5, 1.2))
    assert coarse == pytest.approx(fine, abs=0.03 * abs(fine).max())


def test_gauss_and_oersted_are_read_as_on_a_data_sheet():
    magnet = PermanentMagnet("magnet", CYLINDER.shape, remanence="5.5 kG")
    steel = Steel("steel", CYLINDER.shape, bh_curve=[("15 kG", "10 oersted")])
    assert magnet.remanence == pytest.approx(0.55)
    assert steel.bh_curve[1] == pytest.approx((1.5, 795.775))


def test_recoil_permeability_and_direction_of_a_magnet():
    magnet = PermanentMagnet(
        "magnet", Circle(ORIGIN, RADIUS), remanence=1.2, angle="30 deg", relative_permeability=3
    )
    field = solve_field(Layout([magnet]))
    assert field.flux_density(ORIGIN) == pytest.approx(0.3 * np.array([3**0.5 / 2, 0.5]), rel=1e-3)
    H = 1.2 / (MU0 * (1 + 3))  # inside
    # Without currents B . H integrates to zero, so mu H^2 integrates to |H| Br over the magnet.
    assert field.energy == pytest.approx(np.pi * RADIUS**2 * 1.2 * H / 2, rel=1e-3)


def test_energy_converges_at_fourth_order_and_flux_density_at_second_or_better():
    a, b = 1e-3, 0.02
    layout = Layout([Winding("wire", Circle(ORIGIN, a), current=1)], boundary=Circle(ORIGIN, b))
    energy = MU0 / (4 * np.pi) * (0.25 + np.log(b / a))
    z = np.geomspace(1.1 * a, 0.9 * b, 500) * np.exp(1j * np.arange(500))
    B = MU0 / (2 * np.pi) * 1j / z.conj()
    refinements, errors = [0.5, 1, 2], []
    for refinement in refinements:
        field = solve_field(layout, refinement=refinement)
        found = field.flux_density(np.column_stack([z.real, z.imag])) @ [1, 1j]
        errors.append([abs(field.energy / energy - 1), np.linalg.norm(found / B - 1)])
    orders = -np.polyfit(np.log(refinements), np.log(errors), 1)[0]
    assert orders[0] == pytest.approx(4, abs=0.4)  # the meshes are not nested
    assert 2 < orders[1] < 3.4  # the elements give 2, and the cubic fitted to them at most 3


def test_inductance_of_a_two_wire_line_in_unbounded_air():
    line = Winding("line", Circle((0, 0), 1e-3), Circle((0.01, 0), 1e-3), turns=3, current=2)
    field = solve_field(Layout([line], depth=0.5))
    inductance = 0.5 * 3**2 * MU0 / np.pi * (0.25 + np.log(10))
    assert field.flux_linkage("line") == pytest.approx(2 * inductance, rel=1e-4)
    assert field.energy == pytest.approx(2 * inductance, rel=1e-4)
    assert field.coenergy == pytest.approx(field.energy, rel=1e-9)


def test_a_wire_is_drawn_to_its_images_in_a_steel_cylinder():
    steel = Steel("steel", Circle(ORIGIN, RADIUS), relative_permeability=9)
    field = solve_field(Layout([steel, Winding("wire", Circle((0.02, 0), 1e-3), current=100)]))
    pull = MU0 * 100**2 / (2 * np.pi) * 0.8 * (1 / 0.015 - 1 / 0.02)
    assert field.force("steel") == pytest.approx([pull, 0], abs=1e-3 * pull)


@pytest.mark.parametrize("current", [5, 200, 2e4])
def test_a_steel_ring_follows_its_curve_into_saturation(current):
    # Ampere's law fixes H round a coaxial line, whatever the material.
    a, b, c, wall = 0.002, 0.005, 0.01, 0.012
    regions = [
        Winding("wire", Circle(ORIGIN, a), current=current),
        Steel("ring", ring(b, c), bh_curve=BH_CURVE),
    ]
    field = solve_field(Layout(regions, boundary=Circle(ORIGIN, wall)), refinement=0.7)

    def linkage(i):
        in_air = MU0 * i / (2 * np.pi) * (0.25 + np.log(b / a * wall / c))
        return in_air + quad(lambda r: saturating(i / (2 * np.pi * r)), b, c)[0]

    assert field.flux_linkage("wire") == pytest.approx(linkage(current), rel=1e-3)
    assert field.coenergy == pytest.approx(quad(linkage, 0, current)[0], rel=1e-3)
    B = saturating(current / (2 * np.pi * 0.007))
    assert field.flux_density((0.007, 0)) == pytest.approx([0, B], abs=0.01 * B)


def test_steel_is_like_air_beyond_a_curve_with_a_sharp_knee():
    regions = [
        Winding("wire", Circle(ORIGIN, 0.002), current=5000),
        Steel("ring", ring(0.005, 0.01), bh_curve=[("15 kG", 200)]),
    ]
    field = solve_field(Layout(regions), refinement=0.5)
    H = 5000 / (2 * np.pi * 0.007)
    assert field.flux_density((0.007, 0))[1] == pytest.approx(1.5 + MU0 * (H - 200), rel=0.01)


@pytest.mark.parametrize("steel", [{"relative_permeability": 2000}, {"bh_curve": BH_CURVE}])
def test_force_by_energy_by_stress_and_by_differences_agree(steel):
    layout = actuator(**steel)

    def solved(dy):
        return solve_field(layout.moved("armature", (0, dy)), currents={"coil": 8}, refinement=0.7)

    field, h, pivot = solved(0), 1e-4, (-0.02, 0.02)
    force = field.force("armature")
    assert field.force("armature", method="stress") == pytest.approx(force, abs=-0.01 * force[1])
    assert field.force(["yoke", "coil"]) == pytest.approx(-force, abs=-0.01 * force[1])
    torque = field.torque("armature", pivot)
    assert field.torque("armature", pivot, method="stress") == pytest.approx(torque, rel=0.01)
    # The difference errs by (h / gap)^2, or 1 %, on top of that.
    slope = (solved(h).coenergy - solved(-h).coenergy) / (2 * h)
    assert slope == pytest.approx(force[1], rel=0.02)


def test_saturation_limits_the_force_of_an_actuator():
    low, high = (
        force_map(layout, "armature", [0], along=(0, 1), currents=[0.1, 20], refinement=0.5).force[
            0
        ]
        for layout in (actuator(bh_curve=BH_CURVE), actuator(relative_permeability=2000))
    )
    assert low[0] == pytest.approx(high[0], rel=0.01)
    assert high[1] == pytest.approx(200**2 * high[0], rel=1e-6)
    assert 0 < low[1] / high[1] < 0.3


def test_moving_a_magnet_along_a_plate_adds_no_noise_to_the_force():
    regions = [
        Steel("plate", Rectangle((0, -0.001), 0.03, 0.002), relative_permeability=1000),
        PermanentMagnet("magnet", Rectangle((0, 0.0025), 0.006, 0.004), remanence=1, angle=1.2),
    ]
    layout = Layout(regions)
    x = np.linspace(0, 1e-3, 8)
    sideways = force_map(layout, "magnet", x, along=(1, 0)).force[:, 0]
    noise = sideways - np.polyval(np.polyfit(x, sideways, 2), x)
    assert abs(noise).max() < 1e-4 * abs(solve_field(layout).force("magnet")[1])


def test_a_turning_magnet_maps_to_a_sine_of_torque_and_a_cosine_of_linkage():
    coil = Winding("coil", Circle((0, 0.02), 2e-3), Circle((0, -0.02), 2e-3), turns=50)
    angles, currents = np.array([0, 0.7, 2]), np.array([-1, 0, 2])
    found = force_map(
        Layout([CYLINDER, coil], depth=0.1), "magnet", angles, about=ORIGIN, currents=currents
    )
    peak = 0.1 * 50 * REMANENCE * RADIUS**2 / 0.02
    inductance = 0.1 * 50**2 * MU0 / np.pi * (0.25 + np.log(20))
    linkage = peak * np.cos(angles)[:, None] + inductance * currents
    assert found.force == pytest.approx(-peak * np.outer(np.sin(angles), currents), abs=1e-3 * peak)
    assert found.flux_linkage == pytest.approx(linkage, abs=1e-3 * peak)


def test_declared_air_changes_nothing_but_the_mesh():
    wire = Winding("wire", Circle((0.02, 0), 1e-3), current=100)
    air = Air("air", Rectangle((0.02, 0), 0.01, 0.01, holes=[wire.shape]), mesh_size="0.4 mm")
    field = solve_field(Layout([CYLINDER, wire, air]))
    assert field.force("wire") == pytest.approx([0, 15], abs=0.015)


def test_plot_draws_flux_lines_where_the_potential_is_constant(tmp_path):
    ax = solve_field(Layout([CYLINDER])).plot(tmp_path / "flux.png", lines=6, mesh=True)
    assert (tmp_path / "flux.png").read_bytes().startswith(b"\x89PNG")
    lines = ax.collections[-1].get_paths()
    assert len(lines) == 6
    for line in lines:
        x, y = line.vertices.T / 1e3 / RADIUS
        assert np.ptp(y / np.maximum(1, x**2 + y**2)) < 0.01
