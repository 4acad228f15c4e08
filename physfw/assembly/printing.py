"""The equations of a model as sympy expressions, for people."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.simplify.fu import TR8

from physfw.assembly.constraints import CONTACT, STICK
from physfw.assembly.explicit import Equations
from physfw.ir.graph import Node, Value
from physfw.ir.passes import Walk, reachable
from physfw.ir.to_sympy import lift
from physfw.model.fields import as_sympy
from physfw.model.symbols import t

EXPANDED_UP_TO = 260  # operations; beyond this, what is used twice gets a name


class Readable(list[Any]):
    """A list of `sympy.Eq` that prints one to a line, and as LaTeX in a notebook."""

    def __str__(self) -> str:
        return "\n".join(
            " = ".join(sympy.sstr(side, full_prec=False) for side in e.args) for e in self
        )

    def _repr_latex_(self) -> str:
        printer = _Latex({"mul_symbol": r"\,"})
        lines = (" &= ".join(map(printer.doprint, equation.args)) for equation in self)
        return "$$\\begin{aligned}" + " \\\\ ".join(lines) + "\\end{aligned}$$"


class _Latex(LatexPrinter):
    """Prints names as plain text, and derivatives in time with dots."""

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        if symbol == t:
            return "t"
        text = (c if c.isalnum() or c in ". -" else "\\_" if c == "_" else "?" for c in symbol.name)
        return "\\textrm{" + "".join(text).replace("\\_", "}\\_\\textrm{") + "}"

    def _print_Function(self, call: Any, exp: str | None = None) -> str:
        if not isinstance(call, sympy.core.function.AppliedUndef):
            return str(super()._print_Function(call, exp))
        text = self._print_Symbol(sympy.Symbol(call.name))
        if call.args != (t,):
            text += f"({', '.join(map(self._print, call.args))})"
        return text if exp is None else f"{{{text}}}^{{{exp}}}"

    def _print_Derivative(self, rate: Any) -> str:
        return f"\\{'d' * rate.derivative_count}ot{{{self._print(rate.expr)}}}"

    def _print_Float(self, number: Any) -> str:
        return str(super()._print_Float(sympy.Float(number, 6)))


class _Lifter(Walk):
    """Lifts values to sympy, in terms of what a user has named."""

    def __init__(self, e: Equations) -> None:
        super().__init__()
        draft = e.draft
        self.modes = {mode.leaf: mode for mode in e.modes}
        self.through = dict(draft.definitions)
        self.through |= {
            draft.rate(v): draft.rate(value) for v, value in e.kinematics.derived.items()
        }
        self.through |= {
            leaf: mode.argument for leaf, mode in self.modes.items() if mode.kind != "latch"
        }
        self.memo = {draft.t: t} | {p: sympy.Symbol(p.data, real=True) for p in draft.groups["p"]}
        self.memo |= {q: _function(q.data) for q in e.kinematics.q}
        for speed in e.kinematics.speeds:
            self.memo[speed.v] = (
                _function(speed.name) if speed.q is None else self.memo[speed.q].diff(t)
            )
            if speed.v not in e.massless:
                self.memo[draft.rate(speed.v)] = self.memo[speed.v].diff(t)
        for i, row in enumerate(e.rows):
            # A force that is no result of its own is shown as a multiplier.
            named = not row.scale and "._" not in row.force.data
            name = row.force.data if named else f"{row.owner}.lambda{i + 1}"
            self.memo[row.force] = _function(name)
        self.memo |= {
            v: _function(n)
            for n, v in draft.variables.items()
            if type(v) is Node and v in draft.guesses
        }
        for leaf in self.memo:
            self.through.pop(leaf, None)
        self.shared: set[Node] = set()
        self.tables: dict[Any, int] = {}
        self.named: list[Any] = []

    def arguments(self, node: Node) -> Sequence[Value]:
        return node.args or ((self.through[node],) if node in self.through else ())

    def constant(self, value: float) -> Any:
        return as_sympy(value)

    def visit(self, node: Node, args: list[Any]) -> Any:
        op = self.modes[node].kind if node in self.modes and args else node.op
        if op == "leaf":
            return args[0] if args else _function(node.data)
        if op in ("gt", "ge"):
            holds = (sympy.Gt if op == "gt" else sympy.Ge)(args[0], args[1] if node.args else 0)
            found = sympy.Piecewise((1, holds), (0, True))
        elif op == "select":
            flag = args[0]
            plain = isinstance(flag, sympy.Piecewise) and [v for v, _ in flag.args] == [1, 0]
            found = sympy.Piecewise(
                (args[1], flag.args[0][1] if plain else flag > 0), (args[2], True)
            )
        elif op in ("floor", "search"):
            found = sympy.floor(args[0])
        elif op == "piece":
            found = sympy.Function(
                f"table{self.tables.setdefault(node.data, len(self.tables) + 1)}"
            )(args[0])
        else:
            found = lift(node, args)
        if node in self.shared and sympy.count_ops(found) > 2:
            self.named.append(
                sympy.Eq(sympy.Symbol(f"z{len(self.named) + 1}", real=True), found, evaluate=False)
            )
            return self.named[-1].lhs
        return found


def readable(e: Equations) -> Readable:
    """The balance along each speed, the constraints, and the equations of the other states."""
    draft, up = e.draft, _Lifter(e)
    balances = [e.unbalanced.get(speed.v, 0.0) for speed in e.kinematics.speeds]
    nodes = reachable(balances, up.through)
    small = len(nodes) <= EXPANDED_UP_TO or not e.kinematics.joints
    if not small:
        uses = Counter(a for node in nodes for a in up.arguments(node))
        up.shared = {node for node in nodes if uses[node] > 1 or node.index % 16 == 0}
    tidy = _tidy if small and e.kinematics.planar and e.kinematics.joints else lambda x: x
    sides = []
    for speed, balance in zip(e.kinematics.speeds, balances, strict=True):
        terms = sympy.Add.make_args(tidy(up(balance)))
        inertial = [
            x
            for x in terms
            if any(
                d.derivative_count == 2 or d == up(speed.v).diff(t)
                for d in x.atoms(sympy.Derivative)
            )
        ]
        sides.append(
            (_collected(sympy.Add(*inertial)), -sympy.Add(*(x for x in terms if x not in inertial)))
        )
    with_speeds = {speed.q for speed in e.kinematics.speeds}
    sides += [
        (up(q).diff(t), up(rate)) for q, (rate, _) in e.kinematics.q.items() if q not in with_speeds
    ]
    for row in e.rows:
        held = tidy(up(row.position or row.velocity))
        if row.kind == STICK:
            held *= up(row.force) + up(draft.lower(row.term.limit)) * sympy.sign(held)
        sides.append((held * up(row.force) if row.kind == CONTACT else held, 0))
    sides += [(up(slot.leaf).diff(t), up(slot.rate)) for slot in e.slots if slot.kind == "state"]
    temperatures = [v for v in draft.variables.values() if type(v) is Node and v in draft.residuals]
    sides += [(0, up(draft.residuals[v])) for v in temperatures]
    return Readable([*up.named, *(sympy.Eq(*map(_whole, pair), evaluate=False) for pair in sides)])


def _function(name: str) -> Any:
    return sympy.Function(name, real=True)(t)


def _collected(inertial: Any) -> Any:
    rates = inertial.atoms(sympy.Derivative)
    marks = {rate: sympy.Dummy() for rate in rates}
    grouped = sympy.collect(inertial.xreplace(marks), [marks[r] for r in sorted(rates, key=str)])
    return grouped.xreplace({mark: rate for rate, mark in marks.items()})


def _whole(side: Any) -> Any:
    side = sympy.sympify(side)
    return side.xreplace({x: as_sympy(float(x)) for x in side.atoms(sympy.Float)})


def _tidy(expression: Any) -> Any:
    """Products of sines and cosines become sums, in which sin^2 + cos^2 cancels."""
    expanded = sympy.expand(expression)
    if sympy.count_ops(expanded) > 1500 or any(
        p.exp.is_negative for p in expanded.atoms(sympy.Pow)
    ):
        return expression
    terms = sympy.expand(sympy.Add(*map(TR8, sympy.Add.make_args(expanded)))).as_coefficients_dict()
    largest = max(map(abs, terms.values()))
    return sympy.Add(*(number * x for x, number in terms.items() if abs(number) > 1e-14 * largest))
