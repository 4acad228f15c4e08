"""Where energy goes: into stores of heat, out as dissipation, or in across the boundary."""

from collections.abc import Container
from typing import Any

from physfw.assembly.draft import Draft
from physfw.ir.graph import Node, Value
from physfw.ir.passes import Gradient, accumulate
from physfw.model.ports import Thermal


class Ledger:
    """Sums of power along the motion, or of energy at an impact."""

    def __init__(self, draft: Draft, stores: Container[Node]) -> None:
        self.supplied: Value = 0.0
        self.dissipated: Value = 0.0
        self.heat: dict[Node, Value] = {}
        self._lower = draft.lower
        self._shares = Gradient(stores)

    def lose(self, amount: Value, heat_to: Thermal | None) -> None:
        """Book a loss, which stays in the model as far as `heat_to` can store it."""
        self.dissipated += amount * self._deposit(amount, heat_to and heat_to.T)

    def flow(self, amount: Value, source: Any, target: Any) -> None:
        """Book heat that passes between two temperatures."""
        self.supplied += amount * (self._deposit(-amount, source) - self._deposit(amount, target))

    def _deposit(self, amount: Value, temperature: Any) -> Value:
        """Share heat among the stores behind a temperature. Returns the share that none takes."""
        shares = {} if temperature is None else self._shares(self._lower(temperature))
        accumulate(self.heat, shares, amount)
        return 1.0 - sum(shares.values())
