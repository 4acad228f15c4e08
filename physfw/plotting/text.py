"""Models and runs in plain text, for the terminal."""

import textwrap
from collections import Counter
from collections.abc import Sequence

from physfw.model.model import Model
from physfw.progress import printable
from physfw.simulation.result import Result, span_of
from physfw.simulation.system import System, main_results

LONGEST = 60  # lines of one section: about a screenful
MOST_KINDS = 6  # of events, which fill a line
LARGEST = 4000  # operations, beyond which nobody reads the equations


def description(model: Model, whole: bool = False) -> str:
    """The components, parameters, degrees of freedom, results and equations of a model."""
    system, graph = model.compile(), model.graph
    ends = {key: f"between {a} and {b}" for a, b, key in graph.edges(keys=True)}
    parts = [
        part for part in system.dae.declaration.parts if part.name in graph or part.name in ends
    ]
    values = [(n, f"{v:.9g}", _unit(system, n)) for n, v in system.parameters.items()]
    small = whole or system.explicit.cost <= LARGEST
    sections = {
        "Components": _table([(p.name, p.kind, ends.get(p.name, "")) for p in parts]),
        "Parameters": _table(values),
        "Results": textwrap.wrap(", ".join(system.names), 96, break_on_hyphens=False),
        "Equations": str(system.equations).splitlines() if small else ["Long; --all shows them."],
    }
    lines = [
        system.name,
        f"Degrees of freedom: {system.mobility.freedoms}",
        f"Redundant constraints: {system.mobility.redundant}",
        f"States: {len(system.states)}",
    ]
    for title, body in sections.items():
        if len(body) > LONGEST and not whole:
            body = [*body[:LONGEST], f"... and {len(body) - LONGEST} more lines; --all shows them."]
        lines += ["", title, *(f"  {line}" for line in body or ["none"])]
    return "\n".join(lines)


def summary(
    result: Result, names: Sequence[str], seconds: float, failed: bool, sampled: bool
) -> str:
    """How a run went: its method, its events, the range of some results, and the ledger.

    If only some times were `sampled`, the range is theirs, as the true one would take a second run.
    """
    system, energy, (_, reached) = result.system, result.energy, span_of(result)
    kinds = Counter(f"{event.component} {event.kind}" for event in result.events)
    events = [f"{kind}: {count}" for kind, count in kinds.most_common()]
    events[MOST_KINDS:] = ["..."] if len(events) > MOST_KINDS else []
    of = " sample" if sampled else ""
    rows: list[Sequence[str]] = [("Result", "Unit", f"Least{of}", f"Greatest{of}", "Last")]
    for name in names or main_results(system):
        v = result[name]
        least, greatest = (v.min(), v.max()) if sampled else (result.min(name), result.max(name))
        values = least, greatest, v[-1]
        rows.append((name, _unit(system, name), *(f"{x:.6g}" for x in values)))
    return "\n".join(
        [
            f"{system.name}: {'failed at' if failed else 'ran to'} t = {reached:.6g} s by "
            f"the {result.method} method, in {result.steps} steps ({seconds:.2g} s)",
            f"Events: {len(result.events)}" + f" ({', '.join(events)})" * bool(events),
            f"Energy: stored {energy.stored[-1]:.6g} J, supplied {energy.supplied[-1]:.6g} J, "
            f"dissipated {energy.dissipated[-1]:.6g} J, "
            f"largest residual {abs(energy.residual).max():.2g} J",
            "",
            *_table(rows),
        ]
    )


def _unit(system: System, name: str) -> str:
    return "" if (unit := system.unit(name)) in (None, "1") else str(unit)


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    cells = [[printable(cell).replace("\n", " ") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
