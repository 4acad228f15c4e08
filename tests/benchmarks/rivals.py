"""The other packages' side of mechanisms.py. Each function returns `run(method, setting)`."""

from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
from peers import integrate
from problems import TILT, G


def _mujoco(model, end, read):
    import mujoco

    mujoco.set_mju_user_warning(lambda _: None)  # of steps that are too long, while tuning
    data, model.opt.integrator = mujoco.MjData(model), mujoco.mjtIntegrator.mjINT_RK4
    off = mujoco.mjtDisableBit
    unused = off.mjDSBL_CONTACT, off.mjDSBL_CONSTRAINT, off.mjDSBL_SENSOR, off.mjDSBL_ACTUATION
    model.opt.disableflags = sum(map(int, unused))

    def run(method, steps):
        mujoco.mj_resetData(model, data)
        model.opt.timestep = end / steps
        mujoco.mj_step(model, data, steps)
        mujoco.mj_kinematics(model, data)
        return read(data).copy()

    return run


def helix_mujoco(rods, end):
    import mujoco

    spec = mujoco.MjSpec()
    body = spec.worldbody
    for above, rod in zip([np.zeros(3), *rods], rods, strict=False):
        body = body.add_body(pos=above, mass=1, ipos=rod / 2, inertia=[0.1] * 3)
        body.explicitinertial = True
        body.add_joint(type=mujoco.mjtJoint.mjJNT_BALL)
    return _mujoco(spec.compile(), end, lambda data: data.xipos[-1])


def arm_mujoco(path, end):
    """The file is read without its shapes, whose meshes need not be there, and its losses."""
    import mujoco

    robot = ElementTree.parse(path).getroot()
    for part in robot:
        for unused in [e for e in part if e.tag in ("visual", "collision", "dynamics")]:
            part.remove(unused)
    model = mujoco.MjModel.from_xml_string(ElementTree.tostring(robot, "unicode"))
    return _mujoco(model, end, lambda data: data.qpos)


def arm_pinocchio(path, end):
    """Pinocchio has no stepper, so SciPy's call its articulated-body algorithm."""
    import pinocchio

    model = pinocchio.buildModelFromUrdf(path)
    data, n = model.createData(), model.nv
    torques = np.zeros(n)

    def rates(t, y):
        return np.concatenate([y[n:], pinocchio.aba(model, data, y[:n], y[n:], torques)])

    return lambda *setting: integrate(rates, np.zeros(2 * n), end, *setting)[:n]


def _exudyn(container, system, end, read):
    import exudyn

    system.Assemble()

    def run(method, steps):
        settings = exudyn.SimulationSettings()
        settings.solution.file.write = settings.solution.sensors.active = False
        settings.linearSolver.solverType = exudyn.LinearSolverType.EigenSparse
        stepping = settings.timeIntegration
        stepping.endTime, stepping.numberOfSteps, stepping.automaticStepSize = end, steps, False
        stepping.adaptiveStep, stepping.newton.useModifiedNewton = False, True
        stepping.newton.relativeTolerance = 1e-6  # looser than its own, to save iterations
        system.SolveDynamic(settings, getattr(exudyn.DynamicSolverType, method))
        return read()

    run.owner = container  # the system dies with it
    return run


def ladder_exudyn(loops, end):
    """Planar bodies and pins, in redundant coordinates."""
    import exudyn
    from exudyn import itemInterface as item

    container, down = exudyn.SystemContainer(), np.array([np.sin(TILT), -np.cos(TILT)])
    system = container.AddSystem()
    ground = system.AddObject(item.ObjectGround())

    def rod(centre):
        node = system.AddNode(item.NodeRigidBody2D(referenceCoordinates=[*centre, 0]))
        body = system.AddObject(item.ObjectRigidBody2D(mass=1, inertia=1 / 12, nodeNumber=node))
        system.AddLoad(item.LoadForceVector(markerNumber=point(body, 0, 0), loadVector=[0, -G, 0]))
        return body

    def point(body, x, y):
        return system.AddMarker(item.MarkerBodyPosition(bodyNumber=body, localPosition=[x, y, 0]))

    def pin(*points):
        system.AddObject(item.ObjectJointRevolute2D(markerNumbers=list(points)))

    cranks = [rod((i, 0) + down / 2) for i in range(loops + 1)]
    for i, crank in enumerate(cranks):
        pin(point(ground, i, 0), point(crank, *-down / 2))
    for i in range(loops):
        coupler = rod(np.add((i + 0.5, 0), down))
        for side in (0, 1):
            pin(point(cranks[i + side], *down / 2), point(coupler, side - 0.5, 0))
    return _exudyn(container, system, end, lambda: system.systemData.GetODE2Coordinates()[2])


def flexible_exudyn(elements, bending, tension, end):
    """Cable elements in absolute nodal coordinates."""
    import exudyn
    from exudyn import itemInterface as item

    container = exudyn.SystemContainer()
    system = container.AddSystem()
    ground, places = system.AddNode(item.NodePointGround()), np.linspace(0, 1, elements + 1)
    nodes = [
        system.AddNode(item.NodePoint2DSlope1(referenceCoordinates=[x, 0, 1, 0])) for x in places
    ]
    section = {"massPerLength": 1, "bendingStiffness": bending, "axialStiffness": tension}
    for ends in pairwise(nodes):
        cable = item.ObjectANCFCable2D(length=1 / elements, nodeNumbers=list(ends), **section)
        mass = system.AddMarker(item.MarkerBodyMass(bodyNumber=system.AddObject(cable)))
        system.AddLoad(item.LoadMassProportional(markerNumber=mass, loadVector=[0, -G, 0]))
    for axis in (0, 1):
        held = [item.MarkerNodeCoordinate(nodeNumber=ground, coordinate=0)]
        held.append(item.MarkerNodeCoordinate(nodeNumber=nodes[0], coordinate=axis))
        markers = list(map(system.AddMarker, held))
        system.AddObject(item.ObjectConnectorCoordinate(markerNumbers=markers))
    coordinates = system.systemData.GetODE2Coordinates
    return _exudyn(container, system, end, lambda: np.add(coordinates()[-4:-2], (1, 0)))


def stack_mujoco(speeds, limits, end):
    """Sliding joints with dry friction, as hard as MuJoCo allows.

    Its Euler steps move by the new speed. Taking off half a step of the change in speed makes that
    the midpoint rule, of order 2.
    """
    import mujoco

    spec = mujoco.MjSpec()
    body = spec.worldbody
    for limit in limits:
        body = body.add_body(mass=1, inertia=[1] * 3, explicitinertial=True)
        body.add_joint(type=mujoco.mjtJoint.mjJNT_SLIDE, axis=[1, 0, 0], frictionloss=limit)
    model, off = spec.compile(), mujoco.mjtDisableBit
    unused = off.mjDSBL_CONTACT, off.mjDSBL_SENSOR, off.mjDSBL_ACTUATION, off.mjDSBL_ISLAND
    data, model.opt.disableflags = mujoco.MjData(model), sum(map(int, unused))
    model.dof_solimp[:, :2], start = mujoco.mjMAXIMP, np.diff(speeds, prepend=0)

    def run(method, steps):
        mujoco.mj_resetData(model, data)
        model.opt.timestep, data.qvel[:] = end / steps, start
        model.dof_solref[:] = 0, -steps / end  # friction may stop any speed within one step
        mujoco.mj_step(model, data, steps)
        return np.cumsum(data.qpos - 0.5 * end / steps * (data.qvel - start))

    return run


def blocks_moreau(speeds, stiffness, limit, end):
    """Moreau's scheme as in `stack_moreau`. The frictions are independent, so nothing iterates."""
    import numba

    @numba.njit(fastmath=True)
    def run(steps):
        h, x, v = end / steps, np.zeros(len(speeds) + 2), speeds.copy()
        for step in range(steps):
            for i in range(len(v)):
                x[i + 1] += (h if step else 0.5 * h) * v[i]
            x[0], x[-1] = x[1], x[-2]  # so that no spring pulls on the ends
            for i in range(len(v)):
                free = v[i] + h * stiffness * (x[i] - 2 * x[i + 1] + x[i + 2])
                v[i] = free - min(max(free, -h * limit), h * limit)
        return x[1:-1] + 0.5 * h * v

    return lambda method, steps: run(steps)


def stack_moreau(speeds, limits, end):
    """Moreau's midpoint time-stepping with projected Gauss-Seidel, compiled by numba.

    Friction i joins the unit mass i to the one below it, and takes an impulse of at most h limit.
    """
    import numba

    @numba.njit
    def run(steps):
        h, x, v, impulses = end / steps, np.zeros(len(speeds)), speeds.copy(), np.zeros(len(speeds))
        for _ in range(steps):
            for i in range(len(v)):  # the last step's impulses are the first guess
                x[i] += 0.5 * h * v[i]
                v[i] += impulses[i] - (impulses[i + 1] if i + 1 < len(v) else 0.0)
            moved = 1.0
            while moved > 1e-10:
                moved = 0.0
                for i in range(len(v)):
                    wanted = impulses[i] - (0.5 * (v[i] - v[i - 1]) if i else v[0])
                    change = min(max(wanted, -h * limits[i]), h * limits[i]) - impulses[i]
                    impulses[i], v[i], moved = (
                        impulses[i] + change,
                        v[i] + change,
                        moved + abs(change),
                    )
                    if i:
                        v[i - 1] -= change
            for i in range(len(v)):
                x[i] += 0.5 * h * v[i]
        return x

    return lambda method, steps: run(steps)
