"""The projector over one frame: slowly, against the thesis, and at full speed, with its mass.

Lengths are in inches. Time is the share of the frame that is done, since the thesis's motion starts
at full speed and the model's from rest.
"""

import attrs
import numpy as np
from matplotlib.animation import Animation, FuncAnimation
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy.interpolate import make_interp_spline

import physfw as pf
from physfw.arrays import FloatArray
from physfw.models.film_loop import INCH
from physfw.models.studies.drawing import panels
from physfw.models.studies.elastica import Loop, Rolling
from physfw.models.studies.film_loop_figures import PLANE
from physfw.models.studies.published import table
from physfw.models.studies.reproduction import Study

FILM = Rolling()
FAST, SLOW = 24, 6  # frames a second; at the slow rate the forces of inertia are a sixteenth
ELEMENTS, ELEMENT = 63, 0.374  # their number and their length
AT_NODES = "The contacts hold the film at its nodes only, which blurs each lip by half an element."


@attrs.frozen
class Frame:
    """A run: the `shares` of the frame at its samples, and its `nodes` as [sample, axis, node]."""

    run: pf.Result
    shares: FloatArray
    nodes: FloatArray

    @classmethod
    def at_rate(cls, system: pf.System, rate: float) -> "Frame":
        """Simulate one frame at this many a second."""
        times = np.linspace(0, (1 + system.parameters["run_up"]) / rate, 241)
        given = {"frame_rate": rate}
        run = pf.simulate(
            system, t_eval=times, parameters=given, rtol=1e-5, atol=1e-6, method="native"
        )
        nodes = [[run[f"strip.node{i}.{axis}"] for i in range(ELEMENTS + 1)] for axis in "xy"]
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
        fine = np.linspace(self.points[0], self.points[-1], 20 * ELEMENTS + 1)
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


def trailing_edge(shares: FloatArray) -> FloatArray:
    return FILM.start - FILM.speed / FAST * shares


def add_projector(study: Study) -> None:
    """Both runs, with their figures."""
    system = pf.load("film_loop", rolling=True, elements=ELEMENTS).compile()
    slow, fast = Frame.at_rate(system, SLOW), Frame.at_rate(system, FAST)
    _as_the_thesis(study, slow)
    _with_mass(study, fast)
    study.add_figure("The film rolls, over the thesis's loop (dotted)", lambda: _film(slow, fast))
    study.add_figure("Fig. 11: paths of two points of the film", lambda: _paths(slow, fast))
    study.add_figure("What the film's mass does to the top of the loop", lambda: _tops(slow, fast))


def _as_the_thesis(study: Study, slow: Frame) -> None:
    printed, run_up = table("film_loop", "table1"), slow.run.parameters["run_up"]
    excess = FILM.gap * 2.805 * printed["i"].value / 40
    shares = excess * FAST / FILM.feed
    met = (shares > run_up) & (shares <= 1) & np.isfinite(printed["height"].value)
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
    advance = (slow.points - slow.nodes[-1, 0])[ELEMENTS // 2]
    note = "By section 3.1, a point that the loop has passed has moved by the film that was fed."
    study.check(f"advance of a point, {again} [in]", FILM.feed / FAST, advance, note, rtol=1e-3)


def _with_mass(study: Study, fast: Frame) -> None:
    p, loops, late = fast.run.parameters, fast.static_loops(), fast.shares >= 0.5
    note = f"At {fast.label}, for the assumed film and run-up."
    lag, height = fast.top()
    grown = fast.shares >= p["run_up"]
    lowest = 1 - (height[grown] / np.array([loop.height for loop in loops])[grown]).min()
    for name, value, unit in (
        ("most that the rolling loop is lower than the static one", 100 * lowest, "%"),
        ("the same at the end of the frame", 100 * (1 - height[-1] / loops[-1].height), "%"),
        ("most that its top lags behind the middle of the gap", lag[grown].max(), "in"),
    ):
        study.add_result(name, value, unit, note)

    # A loop that rolls with the excess length e has the kinetic energy mu V^2 e, and the film that
    # it lays down sets off at the feed's speed. The static loop asks for dU/de = P (1 - 2 K^2).
    mu, EI = p["density"] * p["width"] * p["thickness"], fast.run["EI"][0]
    static = (
        EI / INCH**2 * np.array([x.thrust * (1 - 2 * x.modulus**2) for x in loops])[late].mean()
    )
    inertia = mu * FILM.speed * (FILM.speed - FILM.feed) * INCH**2
    impulse, t = fast.run["feed_impulse"][late], fast.run.t[late]
    found = (impulse[-1] - impulse[0]) / (t[-1] - t[0])
    study.add_result(
        "push of the feed, mean of the second half",
        found,
        "N",
        f"{note} A negative push is a pull.",
    )
    note = "By Lagrange's equation for the static shape, to first order in the feed's speed."
    study.add_result("that push, estimated", static - inertia, "N", note)
    study.add_result("that push, without the film's mass", static, "N")


def _film(*frames: Frame) -> Animation:
    axes, points = panels(len(frames), 1, 10, 3.8), np.linspace(-1, 22.5, 600)
    lip, turn = frames[0].run.parameters["lip_radius"] / INCH, np.linspace(0, np.pi, 20)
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
