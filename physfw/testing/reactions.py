"""Newton's third law, component by component, so that it is tested in grounded models too."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy

from physfw.model import terms
from physfw.model.component import Part
from physfw.model.ports import AXES, Axis, Point
from physfw.model.symbols import Held, Rate
from physfw.testing.checks import NotApplicable, Subject, require, run_of

_LOADS = terms.Potential, terms.Source, terms.Loss


def check_reactions(subject: Subject, tolerance: float = 1e-9) -> None:
    """What a component between two moving ports does to b, it does to a with the opposite sign."""
    run, tested = run_of(subject), False
    e = run.system._equations
    for part in run.system._declaration.parts:
        loads = [term for term in part.terms if isinstance(term, _LOADS)]
        inert = any(isinstance(term, terms.Kinetic | terms.Constraint) for term in part.terms)
        for ends in _shifts(part) if loads and not inert else ():
            forces = [sympy.Add(*(_force(term, end) for term in loads)) for end in ends]
            tested = True
            if forces[0] + forces[1] == 0:
                continue
            on_a, on_b = run._values([e.express(force) for force in forces])
            allowed = tolerance * max(np.abs(on_a).max(), np.abs(on_b).max()) + 1e-13
            fault = f"The forces of {part.kind} {part.name!r} on its two ports sum to {{}}"
            require(run, np.abs(on_a + on_b), allowed, fault)
    if not tested:
        raise NotApplicable("no force law acts between two moving ports")


def _shifts(part: Part) -> Iterator[list[Any]]:
    """Pairs of variables, of a and of b, that change alike when both ports move as one."""
    if len(part.ports) != 2:
        return
    ports: Any = part.ports
    if all(isinstance(p, Axis) and p.x.is_Symbol for p in ports):
        if {p.kind for p in ports} != {"line", "shaft"}:
            yield [p.x for p in ports]
    elif all(type(p) is Point and p.origin for p in ports) and ports[0].frame != ports[1].frame:
        yield from ([p.frame.part(axis) for p in ports] for axis in AXES)


def _force(term: Any, x: Any) -> Any:
    """The force of a term along the variable `x`."""
    law = sympy.sympify(term.energy if isinstance(term, terms.Potential) else term.velocity)
    hidden = {atom: sympy.Dummy(real=True) for atom in law.atoms(Held, Rate)}
    bare, shown = law.xreplace(hidden), {dummy: atom for atom, dummy in hidden.items()}
    if isinstance(term, terms.Potential):
        return -bare.diff(x).xreplace(shown)
    share = sympy.Add(
        *(
            bare.diff(dummy) * atom.args[0].diff(x)
            for atom, dummy in hidden.items()
            if atom.func is Rate
        )
    )
    return share.xreplace(shown) * term.force * (1 if isinstance(term, terms.Source) else -1)
