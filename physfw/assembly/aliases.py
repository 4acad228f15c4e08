"""ALIAS: old names, until their last users are ported."""

from types import SimpleNamespace as Old
from typing import Any

import attrs


def old_attribute(e: Any, name: str) -> Any:
    if name.startswith("_") or "dae" not in vars(e):
        raise AttributeError(name)
    dae = e.dae
    found = {
        "slots": lambda: e.states,
        "where": lambda: e.slices,
        "place": lambda: e.index,
        "express": lambda: e.result,
        "modes": lambda: dae.modes,
        "laws": lambda: dae.laws,
        "label": lambda: dae.label,
        "massless": lambda: dae.massless,
        "straight": lambda: e.jacobian.constant,
        "threshold": lambda: e.jacobian.rank_tolerance,
        "entries": lambda: e.jacobian.entries,
        "forces": lambda: e.algebraic_system,
        "impulses": lambda: e.impulse_system,
        "guards_solve": lambda: e.guards_read_unknowns,
        "row_unknowns": lambda: set(e.multipliers),
        "kinematics": lambda: Old(q=dae.coordinates, speeds=dae.speeds),
        "rows": lambda: [
            Old(**attrs.asdict(c, recurse=False), massless=c in e.massless_constraints)
            for c in dae.constraints
        ],
        "draft": lambda: Old(
            groups=e.groups,
            graph=dae.graph,
            t=dae.symbols.time,
            guesses={w.leaf: w.guess for w in e.unknowns},
        ),
    }
    if name not in found:
        raise AttributeError(name)
    return vars(e).setdefault(name, found[name]())
