"""The command line. What only one command needs and is slow to import, that command imports."""

import ast
import atexit
import gc
import inspect
import io
import os
import sys
import time
import traceback
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Annotated

import numpy as np
import typer
from typer import Argument, Option
from typer.models import OptionInfo

from physfw.errors import ModelError, PhysfwError, SolverError, unknown
from physfw.io.model_files import bundled, load, model_file
from physfw.memory import afford
from physfw.model.model import Model
from physfw.plotting import figures, text
from physfw.plotting.graph import draw_graph
from physfw.progress import printable, progress_bar
from physfw.simulation.result import Result
from physfw.simulation.simulate import duration, simulate

app = typer.Typer(
    help="Declarative multibody and multi-physics models, run as native code.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _file(purpose: str) -> OptionInfo:
    return Option(metavar="FILE", help=purpose)


def _several(*flags: str, metavar: str = "NAME=VALUE", help: str) -> OptionInfo:
    return Option(*flags, metavar=metavar, help=f"{help} May be repeated.")


Source = Annotated[
    str, Argument(metavar="MODEL", help="A bundled model, a model file or a URDF file.")
]
Options = Annotated[list[str] | None, _several("--option", "-o", help="An option of build().")]
Values = Annotated[list[str] | None, _several("--set", help="A parameter, in SI or with a unit.")]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    atexit.register(gc.freeze)  # or Python spends half a second on freeing what it has imported
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain(f"Warning: {message}")
            app(arguments, prog_name="physfw")
    except SystemExit as end:
        if end.code == 130:  # typer's answer to Ctrl-C
            _complain("Interrupted.")
        elif isinstance(end.code, str):
            _complain(end.code)
            return 1
        return end.code or 0
    except Exception as error:
        if os.environ.get("PHYSFW_TRACEBACK"):
            raise
        _complain(f"Error: {_explained(error)}")
        return 1
    return 0


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"physfw {version('physfw')}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[bool, Option("--version", callback=_version, help="Print it.")] = False,
) -> None:
    pass


@app.command("list")
def list_models() -> None:
    """List the bundled models and their options."""
    for name in bundled():
        module = model_file(name)
        options = [f"{p.name}={p.default}" for p in _options(module).values()]
        print(f"{name:16}{(inspect.getdoc(module) or ' ').splitlines()[0]}")
        if options:
            print(f"{'':16}Options: {', '.join(options)}")


@app.command()
def show(
    model: Source,
    option: Options = None,
    graph: Annotated[Path | None, _file("Draw the graph, as PNG, SVG or PDF.")] = None,
    whole: Annotated[bool, Option("--all", help="Leave nothing out of a large model.")] = False,
) -> None:
    """Show a model's components, parameters, degrees of freedom and equations."""
    declared = load(model, **_literals(_pairs(option, "--option")))
    if graph is not None:
        draw_graph(declared, graph)  # first, as it helps most with a model that does not compile
        _say(f"Wrote {graph}")
    _say(text.description(declared, whole))


@app.command()
def run(
    model: Source,
    values: Values = None,
    option: Options = None,
    until: Annotated[str | None, Option(metavar="T", help="The end, such as 5 or 20ms.")] = None,
    csv: Annotated[Path | None, _file("Write the results, with units in the header.")] = None,
    save: Annotated[Path | None, _file("Save the run as .npz, for pf.read_result.")] = None,
    plot: Annotated[Path | None, _file("Plot results, as PNG, SVG or PDF.")] = None,
    animate: Annotated[Path | None, _file("Draw the motion, as GIF or HTML.")] = None,
    results: Annotated[
        list[str] | None,
        _several("--result", "-r", metavar="NAME", help="A result to list, plot and write."),
    ] = None,
    samples: Annotated[
        int | None, Option(metavar="N", min=2, help="Keep N evenly spaced times, not every step.")
    ] = None,
    method: Annotated[str, Option(help="auto, native, stiff or reference.")] = "auto",
    rtol: Annotated[float, Option(help="The relative tolerance.")] = 1e-9,
    atol: Annotated[float, Option(help="The absolute tolerance.")] = 1e-11,
) -> None:
    """Simulate a model. If the run fails, the files hold its results so far."""
    outputs = [(csv, ()), (save, (".npz",)), (plot, figures.PICTURES), (animate, figures.FILMS)]
    _check_outputs(model, outputs)
    declared, parameters = _configured(model, option, values)
    system, names = declared.compile(), results or []
    if wrong := [n for n in names if not system.dae.symbols.knows(n)]:
        raise ModelError(*(unknown("result", name, system.names) for name in wrong))
    if (length := declared.duration if until is None else until) is None:
        raise ModelError(f"{system.name!r} has no default duration; give one, as in --until 10.")
    end = duration(length, "--until")
    afford(samples or 0, 16, "--samples")  # bytes for a time and one result
    times = np.linspace(0, end, samples) if samples else None
    failure, began = None, time.perf_counter()
    try:
        with progress_bar(f"Running {system.name}", end) as advance:
            solve = partial(simulate, method=method, rtol=rtol, atol=atol, progress=advance)
            result = solve(system, end, t_eval=times, parameters=parameters)
    except SolverError as error:
        if not isinstance(error.partial, Result) or not len(error.partial.t):
            raise
        failure, result = error, error.partial
        _complain(f"Error: {error}")
    try:
        seconds = time.perf_counter() - began
        _say(text.summary(result, names, seconds, failure is not None, times is not None))
    finally:  # a closed pipe must not cost the files
        for path, write in (
            (csv, lambda path: result.to_csv(path, names or None)),
            (save, result.save),
            (plot, lambda path: result.plot(*names, path=path)),
            (animate, result.animate),
        ):
            if path is not None:
                write(path)
                _complain(f"Wrote {path}{' up to the failure' * (failure is not None)}")
    raise typer.Exit(int(failure is not None))


@app.command()
def check(
    model: Source,
    option: Options = None,
    examples: Annotated[int, Option(min=1, help="How many states to draw.")] = 10,
    until: Annotated[str | None, Option(metavar="T", help="The length of each run.")] = None,
    spread: Annotated[float, Option(help="The share by which parameters and speeds vary.")] = 0.2,
    ranges: Annotated[
        list[str] | None,
        _several("--range", metavar="NAME=LOW:HIGH", help="Where to draw a parameter from."),
    ] = None,
    skip: Annotated[
        list[str] | None, _several("--skip", metavar="INVARIANT", help="One to leave out.")
    ] = None,
) -> None:
    """Test the physical invariants that apply to a model."""
    from physfw.testing.report import findings, present

    pairs = {name: ends.split(":") for name, ends in _pairs(ranges, "--range").items()}
    if wrong := [name for name, pair in pairs.items() if len(pair) != 2]:
        raise ModelError(f"--range takes NAME=LOW:HIGH, as in --range {wrong[0]}=1:5.")
    declared = load(model, **_literals(_pairs(option, "--option")))
    raise typer.Exit(present(findings(declared, examples, until, spread, pairs, skip or ())))


@app.command()
def reproduce(
    models: Annotated[
        list[str] | None, Argument(metavar="[MODEL]...", help="Bundled models; by default all.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write figures and a page.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print every row as JSON.")] = False,
    every_row: Annotated[bool, Option("--all", help="List every row before the counts.")] = False,
) -> None:
    """Compare the figures that the reports published with those computed."""
    from physfw.models.studies.report_page import present

    raise typer.Exit(present(models or (), out, as_json, every_row))


def _check_outputs(model: str, outputs: Sequence[tuple[Path | None, Sequence[str]]]) -> None:
    """Before a run, refuse files that cannot be written, or that would overwrite each other."""
    paths = [figures.checked(path, suffixes).resolve() for path, suffixes in outputs if path]
    if len(set(paths)) < len(paths) or (model not in bundled() and Path(model).resolve() in paths):
        raise ModelError("One file is named twice; give the model and each output its own.")


def _configured(
    model: str, options: list[str] | None, values: list[str] | None
) -> tuple[Model, dict[str, str]]:
    """The model and its changed parameters. --set also takes an option that is no parameter."""
    chosen, changed = _pairs(options, "--option"), _pairs(values, "--set")
    declared = load(model, **_literals(chosen))
    parameters = declared.declaration().parameters if changed else {}
    if others := [name for name in changed if name not in parameters]:
        known = _options(model_file(model))
        if more := {name: changed.pop(name) for name in others if name in known}:
            declared = load(model, **_literals(chosen | more))
    return declared, changed


def _options(module: ModuleType) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(module.build).parameters


def _pairs(given: list[str] | None, flag: str) -> dict[str, str]:
    found = {}
    for pair in given or ():
        name, _, value = map(str.strip, pair.partition("="))
        if not name or not value:
            raise ModelError(f"{flag} takes NAME=VALUE, as in {flag} k=2, not {pair!r}.")
        found[name] = value
    return found


def _literals(pairs: dict[str, str]) -> dict[str, object]:
    """Numbers, truth values and tuples as such; anything else stays text."""
    words = {"true": True, "yes": True, "false": False, "no": False, "none": None}
    found = {}
    for name, value in pairs.items():
        try:
            found[name] = ast.literal_eval(value)
        except (ValueError, TypeError, SyntaxError, RecursionError):
            found[name] = words.get(value.lower(), value)
    return found


def _explained(error: Exception) -> str:
    """An error in one message, with the line of the model file if it arose there."""
    places = [
        f"{frame.f_code.co_filename}, line {line}: "
        for frame, line in traceback.walk_tb(error.__traceback__)
        if str(frame.f_globals.get("__name__")).startswith("physfw_model_")
    ]
    where = places[-1] if places else ""
    if isinstance(error, PhysfwError | OSError):
        return f"{where}{error}"
    notes = [*getattr(error, "__notes__", ()), "PHYSFW_TRACEBACK=1 shows the traceback."]
    return "\n".join([f"{where}{type(error).__name__}: {error}", *notes])


def _say(message: str) -> None:
    print(printable(message), flush=True)


def _complain(message: str) -> None:
    print(printable(message), file=sys.stderr)
