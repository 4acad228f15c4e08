"""The film loop as a beam, against the thesis and against the elliptic integrals."""

import numpy as np
import pytest

import physfw as pf
from physfw.models.studies import film_loop
from physfw.models.studies.elastica import Loop, least_ratio


@pytest.fixture(scope="module")
def system():
    return pf.load("film_loop").compile()


@pytest.mark.slow
def test_the_study(sound):
    study = sound(film_loop.reproduce())
    assert [row.quantity for row in study.rows if row.status == "erratum"] == [
        "R at a vertical tangent"
    ]
    assert len({row.source for row in study.rows if row.source.startswith("Table")}) == 7
    checked = {row.quantity: row.computed for row in study.rows if row.check}
    for number in (1, 2, 5):
        assert checked[f"beam against closed form, Table {number} [%]"] < 0.1
    found = {result.quantity: result.computed for result in study.results}
    # A shallow arch between tilted clamps snaps where its end moments would vanish, and the film
    # shortens by about 1 % of that excess.
    excess = found["R at which the inclined loop snaps through"] - 1
    assert excess == pytest.approx(least_ratio(film_loop.INCLINE) - 1, rel=0.02)
    # With its mass the rolling film is pulled, where the thesis's is pushed.
    pull = checked["push of the feed, mean of the second half [N]"]
    assert pull < 0 < found["that push, without the film's mass [N]"]
    assert sum("rolling at 6" in name for name in checked) == 3


def test_a_shallow_loop_sways_at_the_second_frequency_of_a_strut_at_its_euler_load(system):
    gap = system.parameters["length"] / 1.002
    loop = pf.continuation(system, "formed", [0, 1], parameters={"gap": gap}, switch="height")[-1]
    assert loop["height"] == pytest.approx(Loop.between(1.002 * gap, gap).height, rel=2e-3)
    assert loop["top_moment"] == pytest.approx(loop["thrust"] * loop["height"] / 2, rel=1e-5)
    mass = loop["density"] * loop["width"] * loop["thickness"]
    omega = (
        pf.modes(system, 1, about=loop).omega[0] * loop["length"] ** 2 * np.sqrt(mass / loop["EI"])
    )
    # The root of a tanh(b / 2) = b tan(a / 2), where a^2 - b^2 = 4 pi^2 and omega = a b.
    assert omega == pytest.approx(44.36, rel=5e-3)


def test_in_time_the_strip_rises_with_the_clamps(system):
    result = pf.simulate(system, t_eval=[0, 0.06], rtol=1e-6, atol=1e-8)
    length, closed = system.parameters["length"], result["slide.x"][-1]
    # Inertia makes the shape ripple, but the excess length holds the height near the static one.
    assert result["height"][-1] == pytest.approx(Loop.between(length, length - closed).height, 0.1)
    assert abs(result.energy.residual[-1]) < 1e-5 * result.energy.supplied[-1]


def test_the_projector_refuses_what_it_cannot_do():
    with pytest.raises(pf.ModelError, match="give True or False"):
        pf.load("film_loop", rolling="yes")
    coarse = pf.load("film_loop", rolling=True, elements=4).compile()
    with pytest.raises(pf.ModelError, match="above 0"):
        pf.simulate(coarse, parameters={"frame_rate": -24})
    with pytest.raises(pf.SolverError, match="the frame is over"):
        pf.simulate(coarse, 0.06, parameters={"frame_length": 0, "puff": 0}, rtol=1e-4, atol=1e-5)


def test_a_strip_shorter_than_its_gap_is_refused(system):
    with pytest.raises(pf.ModelError, match="shorter than its gap"):
        pf.equilibrium(system, parameters={"length": "2.9 in"})
