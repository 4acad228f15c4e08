"""Newton's third law, component by component, so that it is tested in grounded models too."""

from collections.abc import Iterator

import numpy as np
import sympy

from physfw.model import terms
from physfw.model.component import Part
from physfw.model.ports import AXES, Axis, Point
from physfw.model.symbols import Held, Rate
from physfw.simulation.result import Result
from physfw.testing.checks import ROUNDING, NotApplicable, Subject, read, require, run_of

_LOADS = terms.Potential, terms.Source, terms.Loss
_CONSTRAINTS = terms.Contact, terms.Stick, terms.Constraint


def check_reactions(subject: Subject, tolerance: float = 1e-9) -> None:
    """What a component between two moving ports does to b, it does to a with the opposite sign.

    Parameters
    ----------
    subject : Model, System or Result
        A run, or a model to run.
    tolerance : float
        A share of the size of what is compared.

    Raises
    ------
    InvariantError
        If it does not hold.
    NotApplicable
        If the model has no such invariant.

    Examples
    --------
    >>> import physfw as pf
    >>> from physfw import testing
    >>> m = pf.Model(duration=1)
    >>> a, b = m.add(pf.Mass("a", 1, v0=1)), m.add(pf.Mass("b", 2))
    >>> link = m.add(pf.Spring("link", 30), a, b)
    >>> testing.check_reactions(m)
    """
    run, tested = run_of(subject), False
    for part in run.system.dae.declaration.parts:
        label = f"{part.kind} {part.name!r}"
        loads = [term for term in part.terms if isinstance(term, _LOADS)]
        constraints = [term for term in part.terms if isinstance(term, _CONSTRAINTS)]
        inertial = any(isinstance(term, terms.Kinetic | terms.Constraint) for term in part.terms)
        inner = any(isinstance(term, terms.Coordinate | terms.Frame) for term in part.terms)
        for ends in _shifts(part):
            if loads and not inertial and not (constraints and inner):
                forces = [sympy.Add(*(_force(term, end) for term in loads)) for end in ends]
                fault, tested = f"The forces of {label} on its two ports sum to {{}}", True
                _cancel(run, forces, tolerance, fault)
            for term in () if inner else constraints:  # by direction: it may act in impacts alone
                shares = [_force(term, end) for end in ends]
                if not isinstance(term, terms.Constraint) or 0 in shares:  # a gear has a housing
                    fault, tested = f"{label} leaves {{}} of its force without a reaction", True
                    _cancel(run, shares, tolerance, fault)
    if not tested:
        raise NotApplicable("no force law acts between two moving ports")


def _cancel(run: Result, forces: list[sympy.Expr], tolerance: float, fault: str) -> None:
    if forces[0] + forces[1] != 0:
        on_a, on_b = read(run, forces)
        allowed = tolerance * max(np.abs(on_a).max(), np.abs(on_b).max()) + ROUNDING
        require(run, np.abs(on_a + on_b), allowed, fault)


def _shifts(part: Part) -> Iterator[list[sympy.Expr]]:
    """Pairs of variables, of a and of b, that change alike when both ports move as one."""
    match part.ports:
        case (Axis() as a, Axis() as b) if a.x.is_Symbol and b.x.is_Symbol:
            if {a.kind, b.kind} != {"line", "shaft"}:
                yield [a.x, b.x]
        case (Point() as p, Point() as q) if type(p) is type(q) is Point and p.origin and q.origin:
            if p.frame != q.frame:
                yield from ([p.frame.part(axis), q.frame.part(axis)] for axis in AXES)


def _force(term: terms.Term, x: sympy.Symbol) -> sympy.Expr:
    """The force of a term along the variable `x`; for a constraint, that of a unit force."""
    place = None
    if isinstance(term, terms.Potential):
        place = term.energy
    elif isinstance(term, terms.Contact):
        place = term.gap
    elif isinstance(term, terms.Constraint) and term.velocity is None:
        place = term.position
    law = sympy.sympify(getattr(term, "velocity", 0) if place is None else place)
    hidden = {atom: sympy.Dummy(real=True) for atom in law.atoms(Held, Rate)}
    bare, shown = law.xreplace(hidden), {dummy: atom for atom, dummy in hidden.items()}
    if place is None:
        rates = [(atom.argument, dummy) for atom, dummy in hidden.items() if atom.func is Rate]
        share = sympy.Add(*(bare.diff(dummy) * inner.diff(x) for inner, dummy in rates))
    else:
        share = bare.diff(x)
    sign = -1 if isinstance(term, terms.Potential | terms.Loss) else 1
    return sign * share.xreplace(shown) * getattr(term, "force", 1)
