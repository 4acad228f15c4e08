"""Hypothesis strategies for whole models. A failing one is printed as the calls that built it."""

import contextlib

import numpy as np
import sympy
from hypothesis import note
from hypothesis import strategies as st
from hypothesis.errors import InvalidArgument

from physfw.components import bodies, drives, heat, joints, line
from physfw.components.nodes import Junction, Mass
from physfw.model.component import Component, PortLike
from physfw.model.model import Model
from physfw.model.signals import pulse, step
from physfw.model.symbols import t
from physfw.model.types import Dynamic


def _tenths(low: float, high: float) -> st.SearchStrategy[float]:
    """Round numbers, which make the coincidences that are hard for a solver."""
    return st.integers(round(10 * low), round(10 * high)).map(lambda n: n / 10)


def _add(m: Model, component: Component, *ports: PortLike) -> Dynamic:
    with contextlib.suppress(InvalidArgument):  # outside a test there is nowhere to note it
        note(f"m.add({', '.join(map(repr, (component, *ports)))})")
    return m.add(component, *ports)


def _pair(draw: st.DrawFn, nodes: list[Dynamic]) -> list[Dynamic]:
    i, j = draw(st.lists(st.integers(0, len(nodes) - 1), min_size=2, max_size=2, unique=True))
    return [nodes[i], nodes[j]]


@st.composite
def networks(
    draw: st.DrawFn, passive: bool = False, grounded: bool = True, smooth: bool = False
) -> Model:
    """A Hypothesis strategy of masses and junctions on a line, joined by any line components.

    Parameters
    ----------
    passive : bool
        Whether they have no source.
    grounded : bool
        Whether anything may tie them to the ground. If not, they keep their momentum.
    smooth : bool
        Whether they have no stop, friction or switch.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> from physfw import testing
    >>> @settings(max_examples=2, deadline=None)
    ... @given(testing.networks(passive=True, smooth=True))
    ... def test_passivity(model):
    ...     testing.check_passivity(model)
    >>> test_passivity()
    """
    m, size = Model("network", duration=3.0), _tenths(0.5, 4)
    nodes = [
        _add(m, Mass(f"mass{i}", draw(size), 0, draw(_tenths(-2, 2))))
        for i in range(draw(st.integers(2, 4)))
    ]
    masses = list(nodes)
    nodes += [m.ground] * grounded
    for i in range(draw(st.integers(0, 2))):
        junction = _add(m, Junction(f"junction{i}"))
        _add(m, line.Spring(f"tie{i}", 5 * draw(size)), draw(st.sampled_from(masses)), junction)
        nodes.append(junction)
    if grounded and draw(st.booleans()):
        nodes.append(_add(m, Mass("geared", draw(size))))
        _add(m, line.Gear("gear", draw(st.sampled_from([2, -0.5, 1]))), masses[0], nodes[-1])
    if grounded and not passive and draw(st.booleans()):
        nodes.append(_add(m, Junction("shaker")))
        _add(m, drives.Motion("motion", 0.1 * sympy.sin(draw(size) * t)), nodes[-1])
    sources = [drives.Force, drives.Motor] * (not passive)
    rough = [line.Stop, line.Friction, line.ViscousClutch] * (not smooth)
    kinds = st.lists(
        st.sampled_from([line.Spring, line.Damper, *rough, *sources]), min_size=1, max_size=7
    )
    for i, kind in enumerate(draw(kinds)):
        value, when, ends = draw(size), draw(_tenths(0, 2)), _pair(draw, nodes)
        fields: tuple[sympy.Expr, ...] = (value,)
        if kind is line.Spring:
            fields = 5 * value, draw(_tenths(-0.5, 0.5))
        elif kind is line.Stop:
            # One that a drive closes against the ground would jam.
            ends = _pair(draw, [n for n in nodes if getattr(n, "name", "") != "shaker"])
            fields = -draw(_tenths(0, 1)), draw(_tenths(0.1, 1)), draw(_tenths(0, 1))
        elif kind is line.Friction:
            fields = value, value * draw(st.sampled_from([1, 1.5]))
        elif kind is line.ViscousClutch:
            fields = value, pulse(when, 1)
        elif kind is drives.Force:
            fields = (value * (sympy.cos(3 * t) if smooth or draw(st.booleans()) else step(when)),)
        elif kind is drives.Motor:
            fields = value, when
        _add(m, kind(f"{kind.__name__.lower()}{i}", *fields), *ends)
    return m


@st.composite
def mechanisms(
    draw: st.DrawFn, spatial: bool | None = None, loops: bool = True, grounded: bool = True
) -> Model:
    """A Hypothesis strategy of trees of bodies on any joints, with a spring.

    Parameters
    ----------
    spatial : bool, optional
        Whether they are spatial or planar. By default either.
    loops : bool
        Whether further joints may close loops.
    grounded : bool
        Whether they are joined to the ground.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> from physfw import testing
    >>> @settings(max_examples=2, deadline=None)
    ... @given(testing.mechanisms(spatial=False, loops=False))
    ... def test_energy(model):
    ...     testing.check_energy(model)
    >>> test_energy()
    """
    spatial = draw(st.booleans()) if spatial is None else spatial
    n = 3 if spatial else 2
    # Places in general position: round ones would put most loops in a singular pose.
    random = np.random.default_rng(draw(st.integers(0, 10_000)))

    def vector(size: int = n) -> tuple[float, ...]:
        return tuple(random.uniform(-1, 1, size).round(3).tolist())

    def joint(name: str) -> Component:
        axis, other = vector(), vector(3)
        kinds = [joints.Revolute, joints.Prismatic, joints.Slot, joints.Weld]
        kind = draw(st.sampled_from(kinds + [joints.Spherical, joints.Universal] * spatial))
        fields: dict[type, tuple[sympy.Expr, ...]] = {
            joints.Revolute: (axis,) * spatial,
            joints.Prismatic: (axis,),
            joints.Slot: (axis, other)[: 1 + spatial],
            joints.Universal: ((other, tuple(np.cross(other, vector(3)).tolist())),),
        }
        return kind(name, vector(), *fields.get(kind, ()))

    m = Model("mechanism", draw(st.sampled_from([None, (0, -9.81, 0)[:n]])), duration=1.0)
    nodes = [m.ground] * grounded
    for i in range(draw(st.integers(2, 4))):
        cloud = random.uniform(-0.5, 0.5, (4, 3))
        inertia = (np.sum(cloud**2) * np.eye(3) - cloud.T @ cloud).round(6).tolist()
        start = () if nodes else (vector(), vector(3) if spatial else draw(_tenths(-2, 2)))
        mass = draw(_tenths(0.5, 3))
        body = _add(
            m,
            bodies.Body(f"body{i}", mass, inertia if spatial else inertia[2][2], vector(), *start),
        )
        if nodes:
            ends = [draw(st.sampled_from(nodes)), body]
            _add(m, joint(f"joint{i}"), *ends[:: draw(st.sampled_from([1, -1]))])
        nodes.append(body)
    _add(m, line.Spring("spring", 10, 1), *(node.at(vector()) for node in _pair(draw, nodes)))
    for i in range(draw(st.integers(0, 2 * loops))):
        if draw(st.booleans()):
            _add(m, joints.Rod(f"rod{i}"), *(node.at(vector()) for node in _pair(draw, nodes)))
        else:
            _add(m, joint(f"closer{i}"), *_pair(draw, nodes))
    return m


@st.composite
def thermal_networks(draw: st.DrawFn, sources: bool = True) -> Model:
    """A Hypothesis strategy of heat capacities, some of them zero, joined by any heat paths.

    Parameters
    ----------
    sources : bool
        Whether they may have heat sources.

    Examples
    --------
    >>> from hypothesis import given, settings
    >>> from physfw import testing
    >>> @settings(max_examples=2, deadline=None)
    ... @given(testing.thermal_networks())
    ... def test_energy(model):
    ...     testing.check_energy(model)
    >>> test_energy()
    """
    m, kelvin, size = Model("thermal", duration=30.0), st.integers(200, 600), _tenths(0.5, 5)
    nodes = [_add(m, heat.HeatCapacity("node0", 10 * draw(size), draw(kelvin)))]
    if draw(st.booleans()):
        nodes.append(_add(m, heat.Temperature("boundary", draw(kelvin))))
    for i in range(1, draw(st.integers(2, 5))):
        node = _add(
            m, heat.HeatCapacity(f"node{i}", draw(st.sampled_from([10, 35, 0])), draw(kelvin))
        )
        for j in range(draw(st.integers(1, 2))):
            value, name = draw(size), f"path{i}{j}"
            paths = (
                heat.Conductor(name, value),
                heat.Convection(name, 10, value / 10),
                heat.RadiatingSurface(name, value / 10, 0.8, 0.1),
            )
            _add(m, draw(st.sampled_from(paths)), draw(st.sampled_from(nodes)), node)
        nodes.append(node)
    if sources and draw(st.booleans()):
        _add(m, heat.HeatSource("source", 20 * draw(size)), nodes[0])
    return m
