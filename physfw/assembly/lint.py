"""Warnings about models that are lawful, but seldom what was meant."""

from collections.abc import Iterator

from physfw.assembly.dae import DAE
from physfw.ir.passes import reachable
from physfw.model.signals import Pieces

SAMPLED_CURVE = 12  # points; a table of more is taken to stand for a smooth curve


def model_warnings(dae: DAE) -> Iterator[str]:
    """The text of each warning."""
    yield from dae.declaration.unit_checks.doubts()
    gravity, bodies = dae.declaration.gravity, dae.kinematics.bodies
    if gravity and dae.speeds and not bodies:
        yield (
            "Gravity acts on particles and bodies, and this model has none. A Mass has no "
            "direction; add its weight as a Force."
        )
    if gravity and bodies and dae.kinematics.planar and any(gravity) and not any(gravity[:2]):
        yield "The model is planar, in x and y, so gravity along z moves nothing; give (0, -9.81)."
    for owner, value, warning in dae.declaration.if_varying:
        if not dae.symbols.is_constant([dae.output(value)]):
            yield f"{dae.label(owner)}: {warning}"
    for constraint in (c for c in dae.constraints if c.scale is None):
        for node in reachable([constraint.position], dae.symbols.definitions):
            table = node.table if node.op == "piece" else None
            if (
                isinstance(table, Pieces)
                and len(table.rows[0]) == 3
                and len(table.knots) > SAMPLED_CURVE
            ):
                yield (
                    f"{constraint.owner!r} follows a table of straight lines. These have no "
                    "acceleration, so its force leaves out the inertia; give the table "
                    "kind='cubic'."
                )
