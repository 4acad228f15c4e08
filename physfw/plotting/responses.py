"""Bode diagrams of frequency responses, and sweeps, of which one of modes is a Campbell diagram."""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from physfw.analysis.statics.linear import Modes
from physfw.analysis.statics.response import FrequencyResponse
from physfw.analysis.sweeping import Sweep
from physfw.arrays import ComplexArray, FloatArray
from physfw.errors import ModelError
from physfw.files import FilePath
from physfw.plotting.figures import (
    PLAIN,
    grouped,
    label,
    marker,
    new_figure,
    plain_legend,
    save,
    split_path,
)
from physfw.simulation.samples import Key
from physfw.simulation.system import main_results, unit_of


def plot_response(
    response: FrequencyResponse, items: Sequence[Key | FilePath], path: FilePath | None
) -> Figure:
    """Gain and phase against frequency. Zero and infinite gains are left out."""
    names, path = split_path(items, path, response.about)
    system, order = response.about.system, np.argsort(response.omega)
    if not (shown := order[response.omega[order] > 0]).size:
        raise ModelError("A Bode diagram needs frequencies above zero.")
    figure = new_figure(7.5, 5.2, path is None)
    gain, phase = figure.subplots(2, sharex=True)
    omega, lines, labels = response.omega[shown], [], []
    dots, per = marker(len(omega)), system.unit(response.input)
    for name in chain(*grouped(names or main_results(system))):
        values = response[name][shown]
        values[~np.isfinite(values) | (values == 0)] = np.nan
        if names or not np.isnan(values).all():
            lines += gain.plot(omega, np.abs(values), marker=dots, linewidth=1.2)
            phase.plot(omega, _degrees(values), marker=dots, linewidth=1.2)
            labels.append(label(name, unit_of(system, name)))
    plain_legend(gain, lines, labels)
    gain.set(xscale="log", yscale="log")
    gain.set_ylabel(f"gain per {label(response.input, per)}", **PLAIN)
    phase.set(xlabel="frequency [rad/s]", ylabel="phase [deg]")
    phase.locator_params(axis="y", steps=[1.5, 3, 4.5, 9, 10])
    gain.set_title(_title(system.name, {response.frame}), **PLAIN)
    for ax in (gain, phase):
        ax.grid(color="0.9")
    figure.align_ylabels()
    return save(figure, path)


def _degrees(values: ComplexArray) -> FloatArray:
    """The phase without jumps of a turn. That of an undamped resonance falls, as with damping."""
    found, known = np.full(len(values), np.nan), ~np.isnan(values)
    angles = np.degrees(np.angle(values[known]))
    steps = np.round(np.diff(angles, prepend=0.0), 9)
    found[known] = np.cumsum((steps + 180) % 360 - 180)
    return found


def _title(name: str, frames: set[str]) -> str:
    return label(name) + ("" if frames == {"fixed"} else ", in turning axes")


def plot_sweep(
    sweep: Sweep, units: Mapping[str, str | None], ax: Axes | None, path: FilePath | None
) -> Figure:
    """What a function returned, against the one parameter that was swept."""
    names = [name for name, values in sweep.grid.items() if len(values) > 1]
    if len(names) != 1 or not sweep.ok.any():
        raise ModelError("Only a sweep over one parameter, with a point that succeeded, is drawn.")
    name, ok = names[0], sweep.ok.ravel()
    x, values = sweep[name].ravel(), sweep.values.reshape(len(ok), -1)
    first = values[ok][0, 0]
    if not isinstance(first, Modes) and values.dtype.kind not in "fiub":
        raise ModelError(
            "Only a sweep of pf.modes, or of a function that returns real numbers, is drawn."
        )
    ax = ax or new_figure(7.5, 4.6, path is None).subplots()
    if isinstance(first, Modes):
        _campbell(ax, x[ok], list(values[ok, 0]), units[name] in ("rad/s", "1/s"))
    else:
        ax.plot(np.sort(x), values[np.argsort(x)], marker=".", linewidth=1.2)
    ax.set_xlabel(label(name, units[name]), **PLAIN)
    ax.grid(color="0.9")
    return save(ax.figure.figure, path)


def _campbell(ax: Axes, speeds: FloatArray, found: list[Modes], is_speed: bool) -> None:
    """The damped frequencies as points, since modes cross and their number may change."""
    roots = np.concatenate([modes.eigenvalues for modes in found])
    x, grows = np.repeat(speeds, list(map(len, found))), roots.real > 0
    for chosen, style, name in ((~grows, "C0.", "stable"), (grows, "C3x", "unstable")):
        if chosen.any():
            ax.plot(x[chosen], np.abs(roots.imag[chosen]), style, label=name)
    frames = {modes.frame for modes in found}
    if is_speed and frames == {"fixed"}:  # where it meets a mode, an unbalance resonates
        line = np.sort(speeds)
        ax.plot(line, np.abs(line), "--", color="0.5", linewidth=1, label="once per turn")
    ax.set_ylabel("damped frequency [rad/s]")
    ax.set_title(_title(found[0].about.system.name, frames), **PLAIN)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
