"""The projector over one frame: slowly, against the thesis, and at full speed, with its mass.

Lengths are in inches. Time is the share of the frame that is done, since the thesis's motion starts
at full speed and the model's from rest.
"""

import attrs
import numpy as np
import sympy
from matplotlib.animation import Animation, FuncAnimation
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

import physfw as pf
from physfw.arrays import FloatArray
from physfw.models.film_loop import INCH
from physfw.models.studies.drawing import panels
from physfw.models.studies.elastica import Loop, Rolling
from physfw.models.studies.film_loop_figures import PLANE
from physfw.models.studies.published import table, values
from physfw.models.studies.reproduction import Study

FILM = Rolling()
FAST, SLOW = 24, 6  # frames a second; at the slow rate the forces of inertia are a sixteenth
ELEMENT = 0.374  # the length of one
AT_NODES = "The contacts hold the film at its nodes only, which blurs each lip by half an element."
# The assumed inputs, in SI. They are stated again, so that a fault in the model's shows.
MASS_PER_LENGTH, RUN_UP = 1300 * 0.07 * 0.14e-3, 0.2
LIP, PINCH, STIFFNESS, DAMPING = 0.5 * INCH, 0.04e-3, 1e6, 1.0


@attrs.frozen
class Frame:
    """A run: the `shares` of the frame at its samples, and its `nodes` as [sample, axis, node]."""

    run: pf.Result
    shares: FloatArray
    nodes: FloatArray

    @classmethod
    def at_rate(cls, system: pf.System, rate: float, share: float = 1.0) -> "Frame":
        """Simulate this `share` of a frame, at so many frames a second."""
        times, given = np.linspace(0, (share + RUN_UP) / rate, 241), {"frame_rate": rate}
        run = pf.simulate(
            system, t_eval=times, parameters=given, rtol=1e-5, atol=1e-6, method="native"
        )
        nodes = [[run[q] for q in axis] for axis in _coordinates(run)]
        return cls(run, run["share"], np.transpose(nodes, (2, 0, 1)) / INCH)

    @property
    def label(self) -> str:
        return f"{self.run.parameters['frame_rate']:g} frames a second"

    @property
    def points(self) -> FloatArray:
        """The thesis's names for the nodes: their x at the start."""
        return self.nodes[0, 0]

    def curves(self) -> FloatArray:
        """The film between its nodes too, as [sample, axis, point]."""
        fine = np.linspace(self.points[0], self.points[-1], 20 * len(self.points))
        return make_interp_spline(self.points, self.nodes, axis=2)(fine)

    def top(self) -> tuple[FloatArray, FloatArray]:
        """How far the loop's top lags behind the middle of the gap, and its height."""
        curves = self.curves()
        x, y = curves[np.arange(len(curves)), :, curves[:, 1].argmax(axis=1)].T
        return x - (trailing_edge(self.shares) - FILM.gap / 2), y

    def without_mass(self, points: FloatArray) -> FloatArray:
        """Where the thesis has these points at each sample."""
        return np.array([FILM.position(points, share / FAST) for share in self.shares])

    def static_loops(self) -> list[Loop]:
        """The thesis's loop at each sample."""
        return [FILM.loop(share / FAST) for share in self.shares]


def _coordinates(run: pf.Result) -> list[list[sympy.Symbol]]:
    """Those of the film's nodes, as [axis, node]."""
    count = sum(name.startswith("strip.node") and name.endswith(".x") for name in run)
    return [[sympy.Symbol(f"strip.node{i}.{axis}") for i in range(count)] for axis in "xy"]


def trailing_edge(shares: ArrayLike) -> FloatArray:
    return FILM.start - FILM.speed / FAST * np.asarray(shares)


def add_projector(study: Study) -> None:
    """Both runs, with their figures."""
    system = pf.load("film_loop", rolling=True).compile()
    slow, fast = Frame.at_rate(system, SLOW), Frame.at_rate(system, FAST)
    as_the_thesis(study, slow)
    as_designed(study, fast)
    _with_mass(study, fast)
    study.add_figure("The film rolls, over the thesis's loop (dotted)", lambda: _film(slow, fast))
    study.add_figure("Fig. 11: paths of two points of the film", lambda: _paths(slow, fast))
    study.add_figure("What the film's mass does to the top of the loop", lambda: _tops(slow, fast))


def as_the_thesis(study: Study, slow: Frame) -> None:
    """The loop's heights and the paths of the film, where its mass plays no part."""
    printed, done = table("film_loop", "table1"), slow.shares[-1]
    excess = FILM.gap * 2.805 * printed["i"].value / 40
    shares = excess * FAST / FILM.feed
    met = (shares > RUN_UP) & (shares <= done) & np.isfinite(printed["height"].value)
    usual, wider = (
        np.array([Loop.between(gap + e, gap).height for e in excess[met]]) / FILM.gap
        for gap in (FILM.gap, FILM.gap + ELEMENT)
    )
    found = np.interp(shares[met], slow.shares, slow.top()[1]) / FILM.gap
    again = f"rolling at {slow.label}"
    study.compare(
        printed["height"][met], found, by="model", atol=wider - usual, note=AT_NODES, again=again
    )
    miss = np.hypot(*(slow.nodes - slow.without_mass(slow.points)).swapaxes(0, 1)).max()
    note = f"The largest distance of any node from its path by chapter 5. {AT_NODES}"
    study.check(f"paths of the film's points, {again} [in]", 0, miss, note, atol=ELEMENT / 2)
    passed = np.abs(slow.points - trailing_edge(done / 2)).argmin()
    advance, fed = (slow.points - slow.nodes[-1, 0])[passed], done * FILM.feed / FAST
    note = "By section 3.1, a point that the loop has passed has moved by the film that was fed."
    study.check(f"advance of a point, {again} [in]", fed, advance, note, rtol=1e-3)


def as_designed(study: Study, fast: Frame) -> None:
    """What the loop's shape cannot show closely: the drive, the shoe, and the film's mass."""
    run, printed = fast.run, values("film_loop")
    for name, velocity in (("gap speed", "shoe.vx"), ("feed speed", "strip.b.vx")):
        study.compare(printed[name], -run[velocity][-1], by="input", si=True, digits=0.5)

    # The lips are circles, and a node between them starts level with the lands.
    middle = np.abs(fast.points - (FILM.start - FILM.gap / 2)).argmin()
    to_centres = LIP + np.array([run[f"{lip}{middle}.gap"][0] for lip in ("leading", "trailing")])
    gap = np.sqrt(to_centres**2 - (LIP - PINCH / 2) ** 2).sum()
    note = "Between the centres of the lips. The thesis's 3 in is exact."
    study.compare(printed["gap"], gap, by="input", si=True, digits=1e-6, note=note)

    travel = FILM.speed * (run.t[-1] - RUN_UP / FAST)
    note = "The run-up delays the thesis's motion by its share of a frame."
    study.check("travel of the gap [in]", travel, run["slide.x"][-1] / INCH, note, rtol=1e-6)

    vx, vy = (np.transpose([run[pf.rate(q)] for q in axis]) for axis in _coordinates(run))
    overlap = PINCH / 2 - INCH * fast.nodes[:, 1, 1:-1]
    pressed = overlap > PINCH / 4  # a contact that barely touches is within the solver's error
    push = STIFFNESS * overlap[pressed] ** 1.5 * (1 - DAMPING * vy[:, 1:-1][pressed]).clip(0)
    forces = np.transpose([run[f"stator{i}.normal_force"] for i in range(1, len(fast.points) - 1)])
    miss = np.abs(forces[pressed] - push).max()
    note = "The largest miss of Hertz's law with the damping of Hunt and Crossley, at any node."
    study.check("force of the stator [N]", 0, miss, note, atol=1e-9)

    # What is stored, and is neither in the film's strain nor in the contacts, is kinetic.
    gaps = [run[name] for name in run if name.endswith(".gap")]
    contacts = STIFFNESS / 2.5 * (np.negative(gaps).clip(0) ** 2.5).sum(axis=0)
    kinetic = run.energy.stored - run["strip.strain_energy"] - contacts
    summed = MASS_PER_LENGTH / 2 * np.trapezoid(vx**2 + vy**2, dx=ELEMENT * INCH)
    note = "For the assumed film, by the trapezoid rule over the nodes, which is good to 1 %."
    study.check("mean kinetic energy [J]", summed.mean(), kinetic.mean(), note, rtol=0.01)


def _with_mass(study: Study, fast: Frame) -> None:
    loops, late = fast.static_loops(), fast.shares >= 0.5
    note = f"At {fast.label}, for the assumed film and run-up."
    lag, height = fast.top()
    grown = fast.shares >= RUN_UP
    lowest = 1 - (height[grown] / np.array([loop.height for loop in loops])[grown]).min()
    for name, value, unit in (
        ("most that the rolling loop is lower than the static one", 100 * lowest, "%"),
        ("the same at the end of the frame", 100 * (1 - height[-1] / loops[-1].height), "%"),
        ("most that its top lags behind the middle of the gap", lag[grown].max(), "in"),
    ):
        study.add_result(name, value, unit, note)

    # A loop that rolls with the excess length e has the kinetic energy mu V^2 e, and the film that
    # it lays down sets off at the feed's speed. The static loop asks for dU/de = P (1 - 2 K^2).
    pushes = np.array([loop.thrust * (1 - 2 * loop.modulus**2) for loop in loops])
    static = fast.run["EI"][0] / INCH**2 * pushes[late].mean()
    inertia = MASS_PER_LENGTH * FILM.speed * (FILM.speed - FILM.feed) * INCH**2
    impulse, t = fast.run["feed_impulse"][late], fast.run.t[late]
    found = (impulse[-1] - impulse[0]) / (t[-1] - t[0])
    label = "push of the feed, mean of the second half"
    study.add_result(label, found, "N", f"{note} A negative push is a pull.")
    study.add_result("that push, without the film's mass", static, "N")
    note = "By Lagrange's equation for the static shape, to first order in the feed's speed."
    study.check(f"{label} [N]", static - inertia, found, note, rtol=FILM.feed / FILM.speed)


def _film(*frames: Frame) -> Animation:
    axes, points = panels(len(frames), 1, 10, 3.8), np.linspace(-1, 22.5, 600)
    lip, turn = LIP / INCH, np.linspace(0, np.pi, 20)
    land_x, land_y = np.r_[30, -lip * np.sin(turn), 30], lip * np.r_[0, 1 - np.cos(turn), 2]
    scenes = []
    for ax, frame in zip(axes, frames, strict=True):
        ax.axhspan(-1, 0, color="0.6")
        ax.set(**PLANE, xlim=(-1.2, 22.8), ylim=(-0.3, 2.5), title=frame.label)
        lands = ax.fill(land_x, land_y, "0.85", land_x, land_y, "0.85")
        (static,) = ax.plot([], [], "k:")
        (film,) = ax.plot([], [], color="C3", marker=".", markevery=40)
        scenes.append((lands, static, film, frame.curves()))
    thesis = frames[0].without_mass(points)

    def show(i: int) -> list[Artist]:
        edge = trailing_edge(frames[0].shares)[i]
        for (leading, trailing), static, film, curves in scenes:
            leading.set_xy(np.c_[edge - FILM.gap - land_x, land_y])
            trailing.set_xy(np.c_[edge + land_x, land_y])
            static.set_data(*thesis[i])
            film.set_data(*curves[i])
        return []

    return FuncAnimation(axes[0].figure.figure, show, range(0, len(thesis), 5), interval=80)


def _paths(*frames: Frame) -> Axes:
    axes = panels(1, 2, 10, 3.6)
    for ax, node in zip(axes, (45, 16), strict=True):
        point = frames[0].points[node]
        ax.plot(*FILM.path(point, np.linspace(0, 1 / FAST, 601)), "k:", label="thesis")
        for frame in frames:
            ax.plot(*frame.nodes[:, :, node].T, label=frame.label)
        ax.set(**PLANE, title=f"from x = {point:.2f} in", adjustable="datalim")
    axes[0].legend(loc="upper left")
    return axes[0]


def _tops(*frames: Frame) -> Axes:
    left, right = panels(1, 2, 10, 3.4)
    left.plot(frames[0].shares, [x.height for x in frames[0].static_loops()], "k:", label="thesis")
    for frame in frames:
        lag, height = frame.top()
        left.plot(frame.shares, height, label=frame.label)
        standing = frame.shares > 0.01  # flat film has no top
        right.plot(frame.shares[standing], lag[standing])
    left.set(xlabel="share of the frame", ylabel="height [in]")
    right.set(xlabel="share of the frame", ylabel="lag behind the middle of the gap [in]")
    left.legend()
    return left
