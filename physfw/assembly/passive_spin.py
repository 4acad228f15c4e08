"""Particles and thin rods on ball joints, whose spin about their own line nothing determines.

Such a spin also acts on nothing. Lent some inertia, it stays zero and changes no other motion.
"""

from collections.abc import Sequence

import attrs
import numpy as np
import sympy

from physfw.model.component import Part
from physfw.model.ports import Point, padded
from physfw.model.terms import Frame, Link, Loss, Source


def steadied(name: str, frame: Frame, parts: Sequence[Part]) -> Frame:
    """A spatial frame with inertia about the line of its ball joints, if it can only idle so."""
    if len(frame.position) == 2 or frame.spin is not None:
        return frame
    try:
        inertia = np.array(frame.inertia or np.zeros((3, 3)), dtype=float)
        if np.linalg.eigvalsh(inertia)[0] > 1e-9 * np.trace(inertia):
            return frame
        points, links, spins = [], [], {f"{name}.w{axis}" for axis in "xyz"}
        for part in parts:
            points += [p for p in part.ports if isinstance(p, Point) and p.frame.name == name]
            for term in part.terms:
                if isinstance(term, Link) and name in (term.a.frame.name, term.b.frame.name):
                    links.append([freedom.motion for freedom in term.freedoms])
                    points.append(term.a if term.a.frame.name == name else term.b)
                elif isinstance(term, Source | Loss) and any(
                    s.name in spins for s in sympy.sympify(term.velocity).free_symbols
                ):
                    return frame
        arms = np.array([np.subtract(padded(p.location), frame.position) for p in points], float)
    except TypeError:  # the geometry depends on parameters
        return frame
    if not links or any(motions != ["ball"] for motions in links):
        return frame
    reach = np.abs(arms).max() or 1.0
    spread = np.eye(3) * np.sum(arms**2) - arms.T @ arms
    moments, axes = np.linalg.eigh(spread / reach**2 + inertia / (np.trace(inertia) or 1.0))
    idle = axes[:, moments < 1e-9]
    if not idle.size:
        return frame
    lent = inertia + (np.trace(inertia) or (frame.mass or 1) * reach**2) * (idle @ idle.T)
    return attrs.evolve(frame, inertia=tuple(map(tuple, lent.tolist())))
