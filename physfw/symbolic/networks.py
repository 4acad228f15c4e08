"""Kirchhoff's laws and the laws of the branches, as they are stated.

No index is reduced: in a loop of capacitors each keeps its state, and the balances tie them.
"""

from collections import defaultdict

import sympy
from sympy import Expr, Symbol

from physfw.model import terms
from physfw.symbolic.forms import plain_form
from physfw.symbolic.variables import Variables


def network_laws(variables: Variables) -> tuple[dict[Symbol, Expr], dict[Symbol, Expr]]:
    """The rate of each store's variable, and the balance of each other variable."""
    leaving: dict[Expr, Expr] = defaultdict(lambda: sympy.S.Zero)
    balances, state_laws = {}, {}
    for part in variables.declaration.parts:
        for term in (term for term in part.terms if isinstance(term, terms.BranchTerm)):
            across, through = (variables.symbol(f"{part.name}.{name}") for name in term.variables())
            leaving[term.a.across] -= through
            leaving[term.b.across] += through
            own, other = (across, through)[:: 1 if isinstance(term, terms.Capacitance) else -1]
            balances[other] = across - (term.b.across - term.a.across)
            if isinstance(term, terms.Branch):
                balances[own] = term.law
            elif isinstance(term, terms.OneWay):
                balances[own] = sympy.Min(
                    through, plain_form()(variables.resolve(term.gap)), evaluate=False
                )
            else:
                change = plain_form()(variables.rate(variables.resolve(term.content)))
                law, rate = other - term.rest - change, variables.symbol(f"{own.name}'")
                if (slope := change.diff(rate)) == 0:
                    balances[own] = law
                else:
                    state_laws[own] = law.xreplace({rate: 0}) / slope
    return state_laws, {node: flow for node, flow in leaving.items() if node != 0} | balances
