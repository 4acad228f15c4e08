"""Total exchange areas against closed forms, Gebhart's factors and the enclosure's radiosities."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import physfw as pf
from physfw.components.enclosure import Enclosure
from physfw.components.exchange_areas import exchange_areas
from physfw.components.view_factors import view_factors

FACING = [[0, 1], [1, 0]]
ROOM = view_factors([(0, 0), (3, 0), (3, 2), (0, 3)], [(1, 1), (1.4, 1), (1, 2)])


def test_concentric_cylinders():
    S = exchange_areas([1, "4 m^2"], [[0, 1], [0.25, 0.75]], [0.6, 0.3])
    assert S[0, 1] == pytest.approx(1 / (1 / 0.6 + 0.25 * (1 / 0.3 - 1)), rel=1e-13)


def test_black_surfaces_and_mirrors():
    assert exchange_areas(*ROOM) == pytest.approx(ROOM.areas[:, None] * ROOM.factors, abs=1e-12)
    assert not exchange_areas(*ROOM, 0).any()


@given(st.lists(st.floats(0.01, 1) | st.sampled_from([0, 1]), min_size=6, max_size=6))
def test_reflections_are_counted_as_by_gebhart(others):
    grey, (areas, F) = np.array([0.5, *others]), ROOM
    S = exchange_areas(areas, F, grey)
    absorbed = np.linalg.solve(np.eye(7) - F * (1 - grey), F * grey)
    assert pytest.approx((grey * areas)[:, None] * absorbed, abs=1e-11) == S
    assert (S == S.T).all()
    assert S.sum(axis=1) == pytest.approx(grey * areas, abs=1e-11)


def test_pairs_of_radiating_surfaces_cool_like_the_enclosure():
    grey, geometry = [0.8, 0.4, 0.1], view_factors([(0, 0), (4, 0), (0, 3)])
    S, ends = exchange_areas(*geometry, grey), []
    for paired in (True, False):
        m = pf.Model()
        walls = [m.add(pf.HeatCapacity(f"wall{T}", 1e3, T)) for T in (1200, 500, 300)]
        if paired:
            for i, j in combinations(range(3), 2):
                m.add(pf.RadiatingSurface(f"pair{i}{j}", S[i, j], 1), walls[i], walls[j])
        else:
            m.add(Enclosure("oven", walls, *geometry, grey))
        result = pf.simulate(m, 5, rtol=1e-9)
        ends.append([result[wall.T][-1] for wall in walls])
    assert ends[0] == pytest.approx(ends[1], rel=1e-7)  # a hundred times the solver's tolerance


@pytest.mark.parametrize(
    ("areas", "F", "emissivity", "message"),
    [
        ([1, 1], [[0.2, 1], [1, 0]], 1, "sum to 1.2, past 1"),
        ([1, 2], FACING, 1, "not reciprocal"),
        (1, FACING, 1, "lists of numbers"),
        ([1, 1], FACING, "1 m", "dimension"),
        ([1, 1], FACING, [0.5, 1.5], "between 0 and 1"),
        ([1, 1], FACING, np.nan, "between 0 and 1"),
        ([1, 1], FACING, [0.5] * 3, "each of the 2 surfaces"),
    ],
)
def test_bad_input(areas, F, emissivity, message):
    with pytest.raises(pf.ModelError, match=f"exchange_areas.*{message}"):
        exchange_areas(areas, F, emissivity)
