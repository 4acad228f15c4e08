"""Passive spin: a particle or a thin rod on ball joints can turn about its own line.

Nothing determines that spin, and it acts on nothing. Lent some inertia about the line, the body
keeps a spin of zero, and no other motion changes.
"""

from collections.abc import Sequence

import attrs
import numpy as np
import sympy

from physfw.model.component import Part
from physfw.model.ports import Point, padded
from physfw.model.terms import Frame, Link, Loss, Source

# A principal moment below this share of the others is zero but for the rounding of typed values.
NEGLIGIBLE_MOMENT = 1e-9


def lacks_inertia(frame: Frame) -> bool:
    """Whether a body may have no inertia about some axis, as a particle or a thin rod."""
    if not isinstance(frame.inertia, tuple):
        return not frame.inertia
    try:
        moments = np.linalg.eigvalsh(np.array(frame.inertia, dtype=float))
    except TypeError:  # it depends on parameters
        return any(row[i] == 0 for i, row in enumerate(frame.inertia))
    return bool(moments[0] <= NEGLIGIBLE_MOMENT * moments.sum())


def without_passive_spin(name: str, frame: Frame, parts: Sequence[Part]) -> Frame:
    """A spatial frame, with inertia about the line of its ball joints if its spin is passive."""
    if len(frame.position) == 2 or frame.spin is not None or not lacks_inertia(frame):
        return frame
    if not (points := _attachments(name, parts)):
        return frame
    try:
        inertia = np.array(frame.inertia or np.zeros((3, 3)), dtype=float)
        arms = np.array([np.subtract(padded(p.location), frame.position) for p in points], float)
    except TypeError:  # the geometry depends on parameters
        return frame
    reach = np.abs(arms).max() or 1.0
    spread = np.eye(3) * np.sum(arms**2) - arms.T @ arms
    moments, axes = np.linalg.eigh(spread / reach**2 + inertia / (np.trace(inertia) or 1.0))
    passive = axes[:, moments < NEGLIGIBLE_MOMENT]
    if not passive.size:
        return frame
    lent = (np.trace(inertia) or (frame.mass or 1) * reach**2) * (passive @ passive.T)
    return attrs.evolve(frame, inertia=tuple(map(tuple, (inertia + lent).tolist())))


def _attachments(name: str, parts: Sequence[Part]) -> list[Point]:
    """The points at which anything acts on a body; none if a torque or another joint may."""
    points, spins = [], {f"{name}.w{axis}" for axis in "xyz"}
    for part in parts:
        points += [p for p in part.ports if isinstance(p, Point) and p.frame.name == name]
        for term in part.terms:
            if isinstance(term, Link) and name in (term.a.frame.name, term.b.frame.name):
                if [freedom.motion for freedom in term.freedoms] != ["ball"]:
                    return []
                points.append(term.a if term.a.frame.name == name else term.b)
            elif isinstance(term, Source | Loss) and any(
                s.name in spins for s in sympy.sympify(term.velocity).free_symbols
            ):
                return []
    return points
