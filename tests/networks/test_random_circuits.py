"""Random circuits keep Kirchhoff's laws and their ledger, and agree with a plain time-stepping."""

import numpy as np
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from netlists import circuit

import physfw as pf
from physfw.testing import check_accelerations, check_energy, check_passivity

STEP, END = 2.0**-10, 1.375  # so that switches act at the ends of steps, and none at the last
TINY = 1e-8  # the resistance of a closed switch, and the conductance of an open one


@st.composite
def netlists(draw):
    """Branches (kind, a, b, value) that join all nodes to the ground, 0. The first is a source."""
    count = draw(st.integers(2, 4))
    pairs = [draw(st.permutations([draw(st.integers(0, k - 1)), k])) for k in range(1, count + 1)]
    pair = st.lists(st.integers(0, count), min_size=2, max_size=2, unique=True)
    pairs += draw(st.lists(pair, min_size=3, max_size=6))
    kinds = ["V", *(draw(st.sampled_from("CLDSRCLDI")) for _ in pairs[1:])]
    return [(k, *ends, draw(st.integers(1, 6)) / 4) for k, ends in zip(kinds, pairs, strict=True)]


def declared(netlist):
    makers = {
        "R": pf.Resistor,
        "C": pf.Capacitor,
        "L": pf.Inductor,
        "V": lambda name, x: pf.VoltageSource(name, sympy.cos(4 * x * pf.t)),
        "I": lambda name, x: pf.CurrentSource(name, x),
        "D": lambda name, x: pf.Diode(name, drop=x % 0.5),
        "S": lambda name, x: pf.IdealSwitch(name, sympy.Mod(pf.t + x, 1) < 0.5),
    }
    m = circuit(
        *((makers[k](f"{k}{j}", x), str(a), str(b)) for j, (k, a, b, x) in enumerate(netlist))
    )
    m.integral("work", sum(m[f"{k}{j}.power"] for j, (k, *_) in enumerate(netlist) if k in "VI"))
    return m


def incidence(netlist):
    found = np.zeros((1 + max(max(a, b) for _, a, b, _ in netlist), len(netlist)))
    for j, (_, a, b, _) in enumerate(netlist):
        found[a, j], found[b, j] = -1, 1
    return found[1:]


def stepped(netlist):
    """The last v and i of each branch by the implicit Euler method, with nearly ideal switches."""
    A, (kind, _, _, x) = incidence(netlist), map(np.array, zip(*netlist, strict=True))
    v, i, on = np.zeros(len(x)), np.zeros(len(x)), np.zeros(len(x), bool)
    drop, zeros = (kind == "D") * (x % 0.5), np.zeros((len(A), len(A)))
    cases = [kind == k for k in "RCLVI"]
    for t in np.arange(STEP, END + STEP / 2, STEP):
        on[kind == "S"] = ((t - STEP / 2 + x) % 1 < 0.5)[kind == "S"]
        known = [0 * x, x * v, x * i, np.cos(4 * x * t), -x]
        for _ in range(100):  # each branch has by_v v + by_i i = right
            by_v = np.select([*cases, on], [1, x, -STEP, 1, 0, 1], -TINY)
            by_i = np.select([*cases, on], [-x, -STEP, x, 0, 1, -TINY], 1)
            right = np.select([*cases, on], [*known, drop], -TINY * drop)
            matrix = np.block([[zeros, A], [by_v[:, None] * A.T, np.diag(by_i)]])
            found = np.linalg.solve(matrix, np.r_[zeros[0], right])
            v, i = A.T @ found[: len(A)], found[len(A) :]
            wrong = (kind == "D") & (np.where(on, i, drop - v) < -10 * TINY)
            if not wrong.any():
                break
            on[np.argmax(wrong)] ^= True
    return v, i


def run(netlist, **options):
    """The run of a circuit, unless its sources are in conflict."""
    try:
        return pf.simulate(declared(netlist), **options)
    except pf.PhysfwError as error:
        faults = "conflict:", "is floating", "short circuit", "no path"
        assume(not any(fault in str(error) for fault in faults))
        raise


@given(netlists())
def test_random_circuits_keep_kirchhoffs_laws_and_their_ledger(netlist):
    result, A = run(netlist, t_eval=np.linspace(0, END, 50)), incidence(netlist)
    v, i = (np.array([result[f"{b[0]}{j}.{x}"] for j, b in enumerate(netlist)]) for x in "vi")
    i[[branch[0] in "VI" for branch in netlist]] *= -1
    assert np.abs(A @ i).max() < 1e-9
    assert np.abs(A.T @ [result[f"{k + 1}.v"] for k in range(len(A))] - v).max() < 1e-9
    assert np.ptp(result["work"] - result.energy.supplied) < 1e-6
    for check in (check_energy, check_passivity, check_accelerations):
        check(result)


@settings(max_examples=settings.default.max_examples // 2)
@given(netlists())
def test_random_circuits_agree_with_small_steps_through_nearly_ideal_switches(netlist):
    result, (v, i) = run(netlist, t_eval=[END]), stepped(netlist)
    stores = {f"C{j}.v": v[j] for j, branch in enumerate(netlist) if branch[0] == "C"}
    stores |= {f"L{j}.i": i[j] for j, branch in enumerate(netlist) if branch[0] == "L"}
    # The method damps a swing by omega^2 STEP t / 2, which is 4 % at the fastest of these, 8 rad/s.
    for name, value in stores.items():
        assert abs(result[name][0] - value) < 0.04 * (1 + max(map(abs, stores.values())))
