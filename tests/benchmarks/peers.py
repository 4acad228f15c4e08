"""The other packages' side of compare.py. Each function is an `Entrant`'s `build`.

CasADi and heyoka know no mechanics, so they are given a chain's equations, written out in two
forms: `dense`, Lagrange's with a full mass matrix, and `recursive`, whose cost is linear in the
number of links.
"""

import math
import sys
from functools import partial

import numpy as np
import problems as p
from entrants import clock

sys.exudynFast = True  # read as Exudyn is imported: it takes the build without range checks


def integrate(rates, y0, t_end, method, tolerance, **options):
    """The final state by SciPy. Its older interfaces, in lower case, have less Python in a step."""
    from scipy.integrate import ode, odeint, solve_ivp

    options |= {"rtol": tolerance, "atol": tolerance}
    if method == "odeint":
        return odeint(rates, y0, [0, t_end], tfirst=True, mxstep=10**6, **options)[-1]
    if method == "dop853":
        solver = ode(rates).set_integrator(method, nsteps=10**6, **options)
        return solver.set_initial_value(y0).integrate(t_end)
    return solve_ivp(rates, (0, t_end), y0, method, t_eval=[t_end], **options).y[:, -1]


def released(links):
    return np.repeat([p.TILT, 0.0], links)


def chain_sympy(links):
    """Kane's method in absolute angles, which keep the expressions short."""
    import sympy
    from scipy.linalg.lapack import dposv
    from sympy.physics import mechanics

    start = clock()
    angles, speeds = (mechanics.dynamicsymbols(f"{name}:{links}") for name in "qu")
    world, pin = mechanics.ReferenceFrame("world"), mechanics.Point("pin")
    pin.set_vel(world, 0)
    rods = []
    for i, (angle, speed) in enumerate(zip(angles, speeds, strict=True)):
        axes = mechanics.ReferenceFrame(f"axes{i}")
        axes.orient_axis(world, world.z, angle)
        axes.set_ang_vel(world, speed * world.z)
        middle, end = (pin.locatenew(f"p{i}_{k}", -k * axes.y / 2) for k in (1, 2))
        for point in (middle, end):
            point.v2pt_theory(pin, world, axes)
        inertia = mechanics.inertia(axes, 0, 0, sympy.S.One / 12), middle
        rods.append(mechanics.RigidBody(f"rod{i}", middle, axes, 1, inertia))
        pin = end
    kinematics = [angle.diff() - speed for angle, speed in zip(angles, speeds, strict=True)]
    kane = mechanics.KanesMethod(world, angles, speeds, kinematics)
    kane.kanes_equations(rods, [(rod.masscenter, -p.G * world.y) for rod in rods])
    derived = clock() - start
    plain = dict(zip(angles + speeds, sympy.symbols(f"y:{2 * links}"), strict=True))
    entries = [entry.xreplace(plain) for entry in (*kane.mass_matrix, *kane.forcing)]
    evaluate = sympy.lambdify(list(plain.values()), entries, "math", cse=True)

    def rates(t, y):
        table = np.array(evaluate(*y.tolist())).reshape(-1, links)
        return np.concatenate([y[links:], dposv(table[:-1], table[-1])[1]])

    def prepare(*setting):
        return lambda: p.tip(integrate(rates, released(links), p.CHAIN_END, *setting)[:links])

    prepare.notes = {"derivation": derived}
    return prepare


def chain_mujoco(links):
    import mujoco

    spec = mujoco.MjSpec()
    spec.option.gravity = 0, -p.G, 0
    spec.option.integrator = mujoco.mjtIntegrator.mjINT_RK4
    off = mujoco.mjtDisableBit
    unused = off.mjDSBL_CONTACT, off.mjDSBL_CONSTRAINT, off.mjDSBL_SENSOR, off.mjDSBL_ACTUATION
    spec.option.disableflags = sum(map(int, unused))
    body = spec.worldbody
    for i in range(links):
        mass = {"mass": 1, "ipos": (0, -0.5, 0), "inertia": [1 / 12] * 3, "explicitinertial": True}
        body = body.add_body(pos=(0, -1 if i else 0, 0), **mass)
        body.add_joint(axis=(0, 0, 1))
    model = spec.compile()
    data = mujoco.MjData(model)

    def run(method, steps):
        mujoco.mj_resetData(model, data)
        model.opt.timestep, data.qpos[0] = p.CHAIN_END / steps, p.TILT
        mujoco.mj_step(model, data, steps)
        return p.tip(data.qpos.cumsum())

    return lambda *setting: partial(run, *setting)


def chain_exudyn(links):
    """A kinematic tree, in minimal coordinates, under the explicit solvers."""
    import exudyn
    from exudyn import itemInterface

    container, zeros = exudyn.SystemContainer(), [0.0] * links
    system = container.AddSystem()
    node = itemInterface.NodeGenericODE2(
        numberOfODE2Coordinates=links,
        referenceCoordinates=zeros,
        initialCoordinates=[p.TILT, *zeros[1:]],
        initialCoordinates_t=zeros,
    )
    tree = itemInterface.ObjectKinematicTree(
        nodeNumber=system.AddNode(node),
        gravity=[0, -p.G, 0],
        linkParents=[i - 1 for i in range(links)],
        linkMasses=[1.0] * links,
        linkCOMs=exudyn.Vector3DList([[0, -0.5, 0]] * links),
        linkInertiasCOM=exudyn.Matrix3DList([np.eye(3) / 12] * links),
        jointTypes=[exudyn.JointType.RevoluteZ] * links,
        jointOffsets=exudyn.Vector3DList([[0, 0, 0]] + [[0, -1, 0]] * (links - 1)),
        jointTransformations=exudyn.Matrix3DList([np.eye(3)] * links),
    )
    system.AddObject(tree)
    system.Assemble()

    def prepare(method, value):
        settings, solver = exudyn.SimulationSettings(), getattr(exudyn.DynamicSolverType, method)
        settings.solution.file.write = settings.solution.sensors.active = False
        stepping = settings.timeIntegration
        stepping.endTime, stepping.automaticStepSize = p.CHAIN_END, method == "DOPRI5"
        stepping.explicit.computeEndOfStepAccelerations = False
        if method == "DOPRI5":
            stepping.numberOfSteps, stepping.initialStepSize = 1, 0.01
            stepping.relativeTolerance = stepping.absoluteTolerance = value
        else:
            stepping.numberOfSteps = value

        def run():
            system.SolveDynamic(settings, solver)
            return p.tip(np.cumsum(system.systemData.GetODE2Coordinates()))

        run.owner = container  # the system dies with it
        return run

    return prepare


def dense(sin, cos, speeds, total):
    """A chain's angular accelerations, by Gaussian elimination of its mass matrix."""
    n = len(speeds)
    beyond = [n - i - 0.5 for i in range(n)]  # the first moment that hangs on each rod
    weights = [[beyond[max(i, j)] - (i == j) / 6 for j in range(n)] for i in range(n)]
    across, down = ([x * w**2 for x, w in zip(f, speeds, strict=True)] for f in (sin, cos))
    rows, loads = [], []
    for i, row in enumerate(weights):
        rows.append([row[j] * (cos[i] * cos[j] + sin[i] * sin[j]) for j in range(i)] + [row[i]])
        x, y = (total([a * b for a, b in zip(row, f, strict=True)]) for f in (across, down))
        loads.append(cos[i] * x - sin[i] * (y + p.G * beyond[i]))
    for k in reversed(range(n)):
        for i in range(k):
            factor = rows[k][i] / rows[k][k]
            loads[i] = loads[i] - factor * loads[k]
            rows[i] = [a - factor * b for a, b in zip(rows[i], rows[k], strict=False)]
    found = []
    for row, load in zip(rows, loads, strict=True):
        known = [-a * b for a, b in zip(row, found, strict=False)]
        found.append(total([load, *known]) / row[-1])
    return found


def recursive(sin, cos, speeds, total):
    """The same by articulated bodies: the rods beyond a pin need the force A a + b to move it."""
    xx = xy = yy = bx = by = 0.0
    laws = []
    for s, c, w in reversed(list(zip(sin, cos, speeds, strict=True))):
        ex, ey = w**2 * s, -(w**2) * c
        bx, by = bx - (xx * ex + xy * ey), by - (xy * ex + yy * ey)
        ux, uy = (xx + 0.5) * c + xy * s, xy * c + (yy + 0.5) * s
        inertia = c * ux + s * uy - 1 / 6
        kx, ky, free = ux / inertia, uy / inertia, (c * bx + s * by) / inertia
        laws.append((kx, ky, free, s, c, ex, ey))
        xx, xy, yy = xx + 1.0 - ux * kx, xy - ux * ky, yy + 1.0 - uy * ky
        bx, by = bx - 0.5 * ex - ux * free, by - 0.5 * ey - uy * free
    ax, ay, found = 0.0, p.G, []
    for kx, ky, free, s, c, ex, ey in reversed(laws):
        found.append(-total([kx * ax, ky * ay, free]))
        ax, ay = ax + found[-1] * c - ex, ay + found[-1] * s - ey
    return found


def chain_casadi(links, form):
    """The equations are compiled by the C compiler, and stepped by CVODES."""
    import casadi

    y = casadi.SX.sym("y", 2 * links)
    angles, speeds = (casadi.vertsplit(half) for half in (y[:links], y[links:]))
    sin, cos = ([f(angle) for angle in angles] for f in (casadi.sin, casadi.cos))
    rates = casadi.cse(casadi.vertcat(*speeds, *form(sin, cos, speeds, sum)))
    options = {"jit": True, "compiler": "shell", "der_options": {"jit": False}}
    options["jit_options"] = {"flags": ["-O1", "-march=native"], "cleanup": False}
    compiled = casadi.Function("rates", [y], [rates], options | {"jit_cleanup": False})
    state, start = casadi.MX.sym("y", 2 * links), casadi.DM(released(links))

    def prepare(method, tolerance):
        options = {"linear_multistep_method": method, "nonlinear_solver_iteration": "functional"}
        options |= {"reltol": tolerance, "abstol": tolerance, "max_num_steps": 10**6}
        problem = {"x": state, "ode": compiled(state)}
        flow = casadi.integrator("flow", "cvodes", problem, 0, p.CHAIN_END, options)
        return lambda: p.tip(flow(x0=start)["xf"].full()[:links, 0])

    return prepare


def cold_heyoka():
    import heyoka

    heyoka.set_nthreads(1)
    heyoka.llvm_state.set_diskcache_enabled(False)
    return heyoka


def chain_heyoka(links, form):
    heyoka, start = cold_heyoka(), released(links)
    states = heyoka.make_vars(*(f"y{i}" for i in range(2 * links)))
    angles, speeds = states[:links], states[links:]
    sin, cos = ([f(angle) for angle in angles] for f in (heyoka.sin, heyoka.cos))
    equations = list(zip(states, speeds + form(sin, cos, speeds, heyoka.sum), strict=True))

    def prepare(method, tolerance):
        options = {"tol": tolerance, "fast_math": True, "compact_mode": method == "compact"}
        solver = heyoka.taylor_adaptive(equations, start, **options)
        state = solver.state

        def run():
            solver.time, state[:] = 0.0, start
            solver.propagate_until(p.CHAIN_END)
            return p.tip(state[:links])

        return run

    return prepare


def mathieu_scipy():
    """The whole grid as one system."""
    d, e = p.mathieu_grid()
    start = np.repeat([1.0, 0.0, 0.0, 1.0], d.size)

    def rates(t, y):
        y, found = y.reshape(4, -1), np.empty((4, d.size))
        found[:2] = y[2:]
        np.multiply(y[:2], -2 * math.cos(2 * t) * e - d, out=found[2:])
        return found.ravel()

    def run(*setting):
        end = integrate(rates, start, math.pi, *setting).reshape(4, -1)
        return end[0] + end[3]

    return lambda *setting: partial(run, *setting)


def mathieu_heyoka():
    """Several points at once, in the lanes of the vector registers."""
    heyoka = cold_heyoka()
    x, y, u, v = heyoka.make_vars("x", "y", "u", "v")
    pull = -heyoka.par[0] - 2.0 * heyoka.par[1] * heyoka.cos(2.0 * heyoka.time)
    equations = [(x, u), (y, v), (u, pull * x), (v, pull * y)]

    def prepare(method, tolerance):
        lanes = int(method.split()[0])
        start = np.outer([1.0, 0.0, 0.0, 1.0], np.ones(lanes))
        points = np.stack([axis.reshape(-1, lanes) for axis in p.mathieu_grid()], axis=1)
        solver = heyoka.taylor_adaptive_batch(equations, start, tol=tolerance, fast_math=True)
        state, parameters = solver.state, solver.pars

        def run():
            ends = np.empty((len(points), 4, lanes))
            for i, values in enumerate(points):
                state[:], parameters[:] = start, values
                solver.set_time(0.0)
                solver.propagate_until(math.pi)
                ends[i] = state
            return (ends[:, 0] + ends[:, 3]).ravel()

        return run

    return prepare


def bounce_scipy():
    """One call of `solve_ivp` for each flight."""
    from scipy.integrate import solve_ivp

    def height(t, y):
        return y[0]

    height.terminal, height.direction = True, -1

    def run(method, tolerance):
        options = {"events": height, "rtol": tolerance, "atol": tolerance}
        times, state = [0.0], (1.0, 0.0)
        for _ in range(p.IMPACTS):
            flight = solve_ivp(lambda t, y: (y[1], -p.G), (times[-1], 5), state, method, **options)
            times.append(flight.t[-1])
            state = 0.0, -p.RESTITUTION * flight.y[1, -1]
        return times[1:]

    return lambda *setting: partial(run, *setting)


def andrews_scipy():
    """Seven rotations and six multipliers, with the loops closed in the accelerations.

    As a complex number, every point is a fixed sum of 1 and the bodies' exp(i rotation).
    """
    from scipy.linalg.lapack import dgesv

    at = {name: complex(*point) for name, point in p.ANDREWS["points"].items()}
    bodies, n = p.ANDREWS["bodies"], len(p.ANDREWS["bodies"])
    units = dict(zip([*bodies, "ground"], np.eye(n + 1), strict=True))
    origins, loops = {"ground": np.zeros(n + 1)}, []

    def place(body, point):
        return origins[body] + point * units[body]

    for point, a, b in sorted(p.ANDREWS["hinges"], key=lambda hinge: hinge[1] != "ground"):
        if b in origins:
            loops.append((place(a, at[point]) - place(b, at[point]))[:n])
        else:
            origins[b] = place(a, at[point]) - at[point] * units[b]
    centres = np.array([place(name, complex(*body[2]))[:n] for name, body in bodies.items()])
    coupling = centres.conj().T * [body[0] for body in bodies.values()] @ centres
    coupling += np.diag([body[1] for body in bodies.values()])
    loops, lever = np.array(loops), list(bodies).index("K3")
    matrix, loads = np.zeros((n + 6, n + 6)), np.zeros(n + 6)

    def rates(t, y):
        turns, squares = np.exp(1j * y[:n]), y[n:] ** 2
        inertia, gaps = coupling * turns * turns.conj()[:, None], loops * turns
        matrix[:n, :n], matrix[n:-3, :n], matrix[-3:, :n] = inertia.real, gaps.real, gaps.imag
        matrix[:n, n:] = matrix[n:, :n].T
        bends = gaps @ squares
        loads[:n], loads[n:-3], loads[-3:] = inertia.imag @ squares, bends.imag, -bends.real
        arm = (at["D"] - at["B"]) * complex(turns[lever])
        span = at["C"] - at["B"] - arm
        loads[lever] += (
            p.STIFFNESS * (1 - p.FREE_LENGTH / abs(span)) * (span * arm.conjugate()).imag
        )
        loads[0] += p.DRIVE
        return np.concatenate([y[n:], dgesv(matrix, loads)[2][:n]])

    return lambda *setting: lambda: integrate(rates, np.zeros(2 * n), p.ANDREWS_END, *setting)[:n]


def rod_scipy():
    """Every method has the exact Jacobian, banded or sparse."""
    rates, bands = p.rod_equations()

    def run(method, tolerance):
        if method != "odeint":
            return p.rod_temperatures(method, tolerance)
        jacobian = {"Dfun": bands, "ml": 1, "mu": 1}
        return integrate(rates, np.ones(p.NODES), p.ROD_END, method, tolerance, **jacobian)[[0, -1]]

    return lambda *setting: partial(run, *setting)


def row_scipy(nodes):
    return lambda _, tolerance: partial(p.row_answer, nodes, tolerance)


def row_casadi(nodes):
    """CVODES with a sparse Jacobian. That and the rates are compiled by the C compiler."""
    import casadi

    T, t = casadi.SX.sym("T", nodes), casadi.SX.sym("t")
    problem = {"x": T, "t": t, "ode": p.row_equations(nodes, casadi.sin)(t, T)}
    start = casadi.DM(np.full(nodes, p.ROW_START))

    def prepare(solver, tolerance):
        options = {"reltol": tolerance, "abstol": tolerance, "max_num_steps": 10**6}
        options |= {"linear_solver": solver, "jit": True, "compiler": "shell", "jit_cleanup": False}
        options["jit_options"] = {"flags": ["-O1", "-march=native"], "cleanup": False}
        flow = casadi.integrator("flow", "cvodes", problem, 0, p.ROW_END, options)
        return lambda: np.log(float(flow(x0=start)["xf"][0]))

    return prepare
