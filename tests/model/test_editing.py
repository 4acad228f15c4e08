"""An edited model is the one that would have been declared so."""

import copy

import numpy as np
import pytest

import physfw as pf


def assert_same_run(edited, declared, end=0.3):
    first, second = (pf.simulate(m, t_eval=[end / 2, end]) for m in (edited, declared))
    assert sorted(first) == sorted(second)
    for name in first:
        assert first[name] == pytest.approx(second[name], rel=1e-7, abs=1e-7), name


def test_the_washer_takes_a_dry_clutch():
    washer = pf.load("washer")
    washer.replace("clutch", pf.Friction("clutch", 40 * washer["cam"].state))
    washer.remove("load")
    result = pf.simulate(washer, t_eval=[0.05])
    J, K = (pf.quantity(text).value for text in ("4.44 in*lbf*s^2", "112 in*lbf"))
    assert result["basket.angle"] == pytest.approx(40 / K * (1 - np.cos((K / J) ** 0.5 * 0.05)))
    assert "load.force" not in result


def crane(centre=(0.5, 0)):
    m = pf.Model()
    arm = m.add(pf.Body("arm", 2, 0.1, centre))
    m.add(pf.Revolute("pin", at=(0, 0)), arm)
    m.add(pf.Spring("stay", 30), m.ground.at((0, 1)), arm.at((0.8, 0)))
    m.add(pf.Force("push", (0, -arm.y + 2 * arm.at((1, 0.2)).x)), arm)
    m.add(pf.Damper("skid", 3), arm.at((0.7, 0)).y)
    return m


def site(centre=(0.5, 0), hub=(0, 0)):
    middle = pf.Model()
    middle.include("crane", crane(centre), position=(0.2, 0.1), rotation=0.4)
    middle.add(pf.Damper("brake", 1), middle.ground.at((1, 1)), middle["crane.arm"].local((0, 0)))
    m = pf.Model(gravity=(0, -9.81))
    barge = m.add(pf.Body("barge", 9, 2, hub))
    deck = m.include("deck", middle, position=(1, 0), rotation=-1.0, ground=barge)
    m.add(pf.Spring("rope", 5), m.ground.at((0, 2)), deck.crane.arm.at((1.5, 0)))
    m.add(pf.Force("wind", (1, 0)), deck.crane.arm)
    return m


def test_what_was_attached_to_a_body_in_a_placed_model_is_attached_to_its_replacement():
    m, declared = site(), site(centre=(0.3, 0.1))
    m.replace("deck.crane.arm", pf.Body("arm", 2, 0.1, (0.3, 0.1)))
    for model in (m, declared):  # a chosen point stays where it is, though the mass centre moves
        model.remove("deck.brake")
    assert_same_run(m, declared)


def test_a_placed_model_stays_on_the_replacement_of_its_ground():
    m = site()
    m.replace("barge", pf.Body("barge", 9, 2, (0.4, -0.3)))
    assert_same_run(m, site(hub=(0.4, -0.3)))


def test_a_node_of_another_kind_keeps_its_neighbours_and_their_laws():
    def line(node):
        m = pf.Model()
        middle, end = m.add(node), m.add(pf.Inertia("end", 1, angle0=1))
        m.add(pf.Damper("damper", 3), middle)
        m.add(pf.Spring("spring", 4), middle, end)
        m.output("twice", 2 * middle.angle)
        return m

    m = line(pf.Junction("middle", x0=0))
    m.replace("middle", pf.Inertia("other", 2))
    assert_same_run(m, line(pf.Inertia("middle", 2)))


def cantilever(length, elements):
    m = pf.Model()
    beam = m.add(pf.ElasticBeam("beam", (0, 0), (length, 0), 100, 1e6, 1, elements))
    m.add(pf.Weld("clamp"), beam.a)
    m.add(pf.Force("load", (0, 0.01)), beam.b)
    m.output("tip", beam.b.y)
    return m


def test_the_ends_of_a_beam_pass_to_one_of_another_mesh():
    m = cantilever(1, 2)
    longer = pf.ElasticBeam("beam", (0, 0), (2, 0), 100, 1e6, 1, 3)
    m.replace("beam", longer)
    assert pf.equilibrium(m)["tip"] == pytest.approx(0.01 * 2**3 / 300, rel=1e-6)
    m.output("middle", m["beam"].at(1).y)
    with pytest.raises(pf.ModelError, match="between its ends are in use, by 'middle'"):
        m.replace("beam", longer)


def test_a_rod_passes_on_its_whole_and_its_ends_but_no_place_between():
    def heated(elements):
        m = pf.Model()
        rod = m.add(pf.ConductingRod("rod", 1, 1, 1, 1, 1, elements=elements))
        m.add(pf.HeatSource("all", 1), rod)
        m.add(pf.HeatSource("end", 2), rod.b)
        return m

    m, finer = heated(2), pf.ConductingRod("rod", 1, 1, 1, 1, 1, elements=4)
    m.replace("rod", finer)
    assert_same_run(m, heated(4))
    m.add(pf.HeatSource("middle", 1), m["rod"].at(0.5))
    with pytest.raises(pf.ModelError, match="in use, by 'middle'"):
        m.replace("rod", finer)


def test_what_refers_to_a_removed_part_is_named():
    m = site()
    m.output("angle", m["deck.crane.pin"].angle)
    m.remove("deck.crane")
    with pytest.raises(pf.ModelError) as caught:
        m.compile()
    named = [problem.split("'")[1:4:2] for problem in caught.value.problems]
    arm, pin = "deck.crane.arm", "deck.crane.pin"
    assert named == [["deck.brake", arm], ["rope", arm], ["wind", arm], ["angle", pin]]
    m.remove("deck.brake", "rope", "wind", "angle")
    assert pf.simulate(m, 1)["barge.y"][-1] == pytest.approx(-9.81 / 2)


def test_a_lost_result_and_an_outdated_handle_are_named():
    m = crane()
    m.output("pull", m["stay"].force)
    m.replace("stay", pf.Weld("stay"))
    with pytest.raises(pf.ModelError, match=r"'pull' still refers to 'stay\.force'"):
        m.compile()
    m = crane()
    old = m["arm"]
    m.replace("arm", pf.Body("arm", 1, 1, (0.1, 0)))
    m.add(pf.Force("late", (1, 0)), old.at((1, 0)))
    with pytest.raises(pf.ModelError, match="'late' is attached to an earlier 'arm'"):
        m.compile()
    with pytest.raises(pf.ModelError, match="Did you mean 'stay'"):
        m.remove("push", "stey")
    assert "push" in m.graph["ground"]["arm"]


def test_a_replacement_that_does_not_fit_leaves_the_model_as_it_was():
    m = crane()
    with pytest.raises(pf.ModelError, match=r"Replacing 'arm', Revolute 'pin'.*use a point port"):
        m.replace("arm", pf.Mass("arm", 1))
    with pytest.raises(pf.ModelError, match="Replacing 'stay', Conductor 'stay'"):
        m.replace("stay", pf.Conductor("stay", 1))
    assert_same_run(m, crane())


def test_the_reactions_of_a_joint_pass_to_its_replacement():
    m = crane()
    m.remove("stay", "push", "skid")
    m.gravity = (0, -10)
    m.output("load", m["pin"].fy)
    m.replace("pin", pf.Weld("pin"))
    assert pf.simulate(m, 1)["load"][-1] == pytest.approx(20)


def test_an_edit_changes_no_other_model():
    part, m = crane(), pf.Model()
    m.include("a", part)
    m.include("b", part)
    twin, system = copy.copy(m), m.compile()
    m.replace("a.stay", pf.Spring("stay", 60))
    part.remove("stay")
    twin.remove("b")
    force = 30 * np.hypot(0.8, 1)
    start = pf.simulate(m, t_eval=[0, 0.01]).at(0)
    assert (start["a.stay.force"], start["b.stay.force"]) == pytest.approx((2 * force, force))
    for other in (twin, system):
        assert pf.simulate(other, 0.01)["a.stay.force"][0] == pytest.approx(force)
