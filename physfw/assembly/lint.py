"""Warnings of what is lawful, but seldom what was meant."""

import warnings
from collections.abc import Iterator, Sequence

from physfw.assembly.constraints import STICK, Row
from physfw.assembly.kinematics import Kinematics, Speed
from physfw.ir.passes import reachable

CURVE = 12  # points; a table of more is taken to stand for a smooth curve


def warn_of_surprises(kinematics: Kinematics, lone: Sequence[Speed], rows: Sequence[Row]) -> None:
    """Give each warning once."""
    for text in dict.fromkeys(_surprises(kinematics, lone, rows)):
        warnings.warn(text, stacklevel=2)


def _surprises(kinematics: Kinematics, lone: Sequence[Speed], rows: Sequence[Row]) -> Iterator[str]:
    draft = kinematics.draft
    gravity = draft.declaration.gravity
    if gravity and lone and not kinematics.bodies:
        yield (
            "Gravity acts on particles and bodies, and this model has none. A Mass has no "
            "direction; add its weight as a Force."
        )
    if gravity and kinematics.bodies and kinematics.planar and any(gravity) > any(gravity[:2]):
        yield "The model is planar, in x and y, so gravity along z moves nothing; give (0, -9.81)."
    for row in (row for row in rows if row.kind != STICK and row.term):
        for node in reachable([row.position], draft.definitions):
            if node.op == "piece" and len(node.data.rows[0]) == 3 and len(node.data.knots) > CURVE:
                yield (
                    f"{row.owner!r} follows a table of straight lines. These have no acceleration, "
                    "so its force leaves out the inertia; give the table kind='cubic'."
                )
