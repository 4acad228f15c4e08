"""The components that a model adds for its own outputs, requirements and gravity."""

from collections.abc import Iterator

import attrs

from physfw.model.component import Component
from physfw.model.fields import ScalarField, VectorField, field
from physfw.model.terms import Output, Require, State, Term


@attrs.frozen
class ModelOutput(Component):
    """What `Model.output` and `Model.integral` add."""

    value: ScalarField = field()
    unit: str | None = None
    integrated: bool = False

    def terms(self) -> Iterator[Term]:
        yield (State if self.integrated else Output)("", self.value, unit=self.unit)


@attrs.frozen
class Requirement(ModelOutput):
    """What `Model.require` adds."""

    value: ScalarField = field(default=True, shape="condition")
    otherwise: str = ""

    def terms(self) -> Iterator[Term]:
        holds = self.value
        margin = holds.gts - holds.lts if holds.is_Relational else int(bool(holds)) - 1
        yield Require(margin, self.otherwise)


@attrs.frozen
class Gravity(Component):
    """Carries the model's gravity through the same checks as a field."""

    value: VectorField = field("m/s^2", shape="vector", fixed=True)

    def terms(self) -> Iterator[Term]:
        yield from ()
