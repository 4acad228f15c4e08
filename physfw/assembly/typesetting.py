"""A list of equations as plain text, and as LaTeX."""

from collections.abc import Iterator

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational
from sympy.printing.latex import LatexPrinter

from physfw.model.symbols import t

SHOWN_DIGITS = 6
_LATEX_SIGNS = {"=": "=", ">=": r"\geq", "<=": r"\leq"}


class PrintedEquations(list[Relational]):
    """sympy's `Eq`, `Ge` and `Le`, which print one to a line, and as LaTeX in a notebook.

    A law that holds only in some cases has a `Piecewise` on its right, and prints a line for each.
    """

    def __str__(self) -> str:
        lines = []
        for left, sign, right, case in self._cases():
            sides = [sympy.sstr(side, full_prec=False) for side in (left, right, case)]
            lines.append(f"{sides[0]} {sign} {sides[1]}" + f"   if {sides[2]}" * (case is not None))
        return "\n".join(line.replace("   if True", "   otherwise") for line in lines)

    def _repr_latex_(self) -> str:
        show, lines = _Latex({"mul_symbol": r"\,"}).doprint, []
        for left, sign, right, case in self._cases():
            lines.append(f"{show(left)} &{_LATEX_SIGNS[sign]} {show(right)}")
            if case is not None:
                when = (
                    r"\textrm{otherwise}" if case is sympy.true else rf"\textrm{{if }} {show(case)}"
                )
                lines[-1] += rf" \quad {when}"
        return "$$\\begin{aligned}" + " \\\\ ".join(lines) + "\\end{aligned}$$"

    def _cases(self) -> Iterator[tuple[sympy.Expr, str, sympy.Expr, sympy.Basic | None]]:
        """The sides, the sign and the condition of each line. Empty cases are left out."""
        for relation in self:
            left, right, sign = relation.lhs, relation.rhs, relation.rel_op.replace("==", "=")
            for branch, case in right.args if right.is_Piecewise else [(right, None)]:
                if case is None or branch not in (left, sympy.oo):
                    yield left, sign, branch, case


class _Latex(LatexPrinter):
    """Prints names as plain text, and derivatives in time with dots."""

    def _print_Symbol(self, symbol: sympy.Symbol, style: str = "plain") -> str:
        if symbol == t:
            return "t"
        text = (c if c.isalnum() or c in ". -" else "\\_" if c == "_" else "?" for c in symbol.name)
        return "\\textrm{" + "".join(text).replace("\\_", "}\\_\\textrm{") + "}"

    def _print_Function(self, call: sympy.Function, exp: str | None = None) -> str:
        if not isinstance(call, AppliedUndef):
            return str(super()._print_Function(call, exp))
        text = self._print_Symbol(sympy.Symbol(call.name))
        if call.args != (t,):
            text += f"({', '.join(map(self._print, call.args))})"
        return text if exp is None else f"{{{text}}}^{{{exp}}}"

    def _print_Derivative(self, rate: sympy.Derivative) -> str:
        return f"\\{'d' * rate.derivative_count}ot{{{self._print(rate.expr)}}}"

    def _print_Float(self, number: sympy.Float) -> str:
        return str(super()._print_Float(sympy.Float(number, SHOWN_DIGITS)))
