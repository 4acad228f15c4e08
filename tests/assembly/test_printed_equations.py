"""`system.equations` against runs: every printed relation must hold along the motion."""

from pathlib import Path

import numpy as np
import pytest
import sympy
from sympy.core.function import AppliedUndef

import physfw as pf
from physfw.assembly import printing
from physfw.model.symbols import t

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
ROUNDING = 1e-7  # of a relation's terms; the runs keep their constraints to some 1e-11


class Reading:
    """Gives numbers to the printed symbols, from a state and from the one before its event."""

    def __init__(self, model, state, earlier=None):
        self.model, self.state, self.earlier = model, state, earlier or state
        self.known, self.tables = {t: state.t}, {}
        self.known |= {sympy.Symbol(n, real=True): v for n, v in state.parameters.items()}
        self.relations = []
        for relation in state.system.equations:
            name = str(getattr(relation.lhs, "name", ""))
            if name.startswith("table") and isinstance(relation.lhs, AppliedUndef):
                self.tables[relation.lhs.func] = sympy.Lambda(*relation.lhs.args, relation.rhs)
            else:
                self.relations.append(relation)
        while self.relations[0].lhs.is_Symbol:  # the abbreviations
            abbreviation = self.relations.pop(0)
            self.known[abbreviation.lhs] = self.number(abbreviation.rhs)

    def result(self, state, function, order=0):
        name = function.name
        if name not in state and "lambda" not in name:  # a quaternion, or a spin in its axes
            explicit = state.system.explicit
            found = next(s for s in explicit.states if s.name in (name, f"{name}'"))
            inputs = pf.simulation.samples.inputs_of(state)
            return explicit.evaluate([found.rate if order else found.leaf], inputs)[0]
        value = pf.model.symbols.Variable(name, self.model.ground.frame.model)
        for _ in range(order):
            value = pf.rate(value)
        return state[value]

    def number(self, expression, state=None):
        state, values = state or self.state, dict(self.known)
        for call in expression.atoms(AppliedUndef):
            if call.name in ("before", "after"):
                values[call] = self.number(
                    call.args[0], self.earlier if call.name == "before" else state
                )
            elif call.func in self.tables:
                values[call] = self.tables[call.func](self.number(call.args[0], state))
            else:
                values[call] = self.result(state, call)
        for rate in expression.atoms(sympy.Derivative):
            values[rate] = self.result(state, rate.expr, int(rate.derivative_count))
        # A gap or a speed that is held at zero is zero to the solver's accuracy.
        numbers = {key: sympy.Float(value) for key, value in values.items()}
        for test in expression.atoms(sympy.Eq, sympy.StrictGreaterThan, sympy.StrictLessThan):
            if test.rhs == 0 and abs(test.lhs.xreplace(numbers)) < 1e-10:
                numbers[test] = sympy.true if isinstance(test, sympy.Eq) else sympy.false
        return float(expression.xreplace(numbers))

    def broken(self):
        found = []
        for relation in self.relations:
            left, right = self.number(relation.lhs), self.number(relation.rhs)
            terms = [term for side in relation.args for term in sympy.Add.make_args(side)]
            sizes = [abs(self.number(term)) for term in terms]
            excess = {"==": abs(left - right), ">=": right - left, "<=": left - right}
            if not excess[relation.rel_op] <= ROUNDING * (1 + max(np.nan_to_num(sizes, posinf=0))):
                found.append(relation)
        return found


def rig():
    """A stop, friction with a breakaway force, a latch, a table, a junction and heat."""
    m = pf.Model("rig", duration=3)
    block = m.add(pf.Mass("block", 2, x0=0.3))
    pad = m.add(pf.HeatCapacity("pad", 5, T0=300))
    film = m.add(pf.HeatCapacity("film", 0))
    m.add(pf.Conductor("inner", 2), pad, film)
    m.add(pf.Conductor("outer", 3), film, m.add(pf.Temperature("room", 290)))
    m.add(pf.Spring("spring", m.parameter("k", 100)), block)
    m.add(pf.Friction("rub", limit=2, breakaway=3, heat_to=pad), block)
    m.add(pf.Stop("wall", lower=-0.05, restitution=0.7), block)
    knee = m.add(pf.Junction("knee"))
    m.add(pf.Spring("link", 20), block, knee)
    m.add(pf.Damper("dashpot", 1.5), knee)
    relay = m.add(pf.Latch("relay", on=block.x < 0, off=(block.x > 0.1) | (pf.t > 2)))
    m.add(pf.Force("cam", relay.state * pf.Table([0, 1, 2], [0, 2, 1], "cubic")(pf.t)), block)
    return m


def spinning_top():
    m = pf.Model("top", gravity=(0, 0, -9.81), duration=0.5)
    body = m.add(pf.Body("top", 1, (0.02, 0.03, 0.04), (0.1, 0, 0.2)))
    m.add(pf.Spherical("tip", (0, 0, 0)), body)
    return m


MODELS = {"rig": rig, "top": spinning_top, "washer": lambda: pf.load("washer")}
MODELS |= {
    name: lambda name=name: pf.load(EXAMPLES / f"{name}.py")
    for name in ("four_bar", "cardan_shaft", "solenoid")
}


@pytest.mark.filterwarnings("ignore::physfw.IndeterminateWarning")
@pytest.mark.parametrize("name", MODELS)
def test_every_relation_holds_along_a_run(name):
    model = MODELS[name]()
    result = pf.simulate(model)
    for time in result.t[-1] * np.array([0.013, 0.11, 0.47, 0.97]):
        assert not Reading(model, result.at(time)).broken()


def test_there_is_an_equation_for_every_variable():
    printed = rig().compile().equations
    functions = {f for e in printed for f in e.atoms(AppliedUndef) if f.args == (t,)}
    variables = {f.name for f in functions} - {"table1"}
    assert variables == {"block.x", "knee.x", "pad.T", "film.T", "relay.state"} | {
        "wall.lambda1",
        "rub.lambda2",
    }
    # Beside those, the impact law and the table are equations.
    assert sum(isinstance(e, sympy.Eq) for e in printed) == len(variables) + 2


def test_the_laws_of_contact_friction_and_memory_are_spelled_out():
    lines = str(rig().compile().equations).replace("Derivative(block.x(t), t)", "v").splitlines()
    for line in [
        "block.x(t) + 0.05 >= 0",
        "wall.lambda1(t) >= 0",
        "(block.x(t) + 0.05)*wall.lambda1(t) = 0",
        "after(v) = -0.7*before(v)   if Eq(block.x(t) + 0.05, 0) & (before(v) < 0)",
        "rub.lambda2(t) = -2   if v > 0",
        "rub.lambda2(t) = 2   if v < 0",
        "Abs(rub.lambda2(t)) <= 3   if Eq(v, 0)",
        "relay.state(t) = 0   if (t > 2) | (block.x(t) > 0.1)",
        "relay.state(t) = 1   if block.x(t) < 0",
        "relay.state(t) = before(relay.state(t))   otherwise",
        "table1(x) = 1   otherwise",
    ]:
        assert line in lines


def test_the_relations_hold_across_impacts_and_at_rest():
    model = rig()
    result = pf.simulate(model)
    kinds = [event.kind for event in result.events]
    assert "impact" in kinds and kinds[-1] in ("stick", "off", "switch")
    assert result["block.v"][-1] == pytest.approx(0, abs=1e-10)
    for event in (event for event in result.events if event.kind == "impact"):
        earlier = result.at(result.t[np.searchsorted(result.t, event.t) - 1])
        assert earlier["block.v"] < 0 < result.at(event.t)["block.v"]
        assert not Reading(model, result.at(event.t), earlier).broken()


def test_a_flipped_sign_in_any_printed_equation_is_found(monkeypatch):
    equal, count = printing._equal, len([e for e in rig().compile().equations if e.is_Equality])
    caught = 0
    for flipped in range(count - 1):  # the last is the table, which does not pass through _equal
        calls = iter(range(count))

        def faulty(left, right, calls=calls, flipped=flipped):
            first, *rest = sympy.Add.make_args(sympy.sympify(right))
            return equal(left, sympy.Add(-first, *rest) if next(calls) == flipped else right)

        monkeypatch.setattr(printing, "_equal", faulty)
        model = rig()
        result = pf.simulate(model)
        impact = next(event.t for event in result.events if event.kind == "impact")
        earlier = result.at(result.t[np.searchsorted(result.t, impact) - 1])
        caught += bool(Reading(model, result.at(impact), earlier).broken())
    assert caught == count - 2  # all but gap * force = 0, whose right side has no sign


def test_a_long_table_stays_one_function_that_sympy_evaluates():
    m, x = pf.Model(), np.linspace(0, 1, printing.LONGEST_TABLE + 1)
    m.add(pf.Force("push", pf.Table(x, x**2)(pf.t)), m.add(pf.Mass("cart", 1)))
    table = m.compile().equations[-1]
    assert table.rhs.subs(table.lhs.args[0], 0.5) == pytest.approx(0.25)
