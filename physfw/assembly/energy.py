"""Where energy goes: into stores of heat, out as dissipation, or in across the boundary."""

from physfw.ir.graph import SparseVector, Value, accumulate, total


class EnergyFlows:
    """Sums of power along the motion, or of energy at an impact.

    A place that takes heat is given by the share of each temperature in it. What the shares leave
    of 1 crosses the boundary of the model.
    """

    def __init__(self) -> None:
        self.supplied: Value = 0.0
        self.dissipated: Value = 0.0
        self.heat: SparseVector = {}  # what each temperature receives

    def lose(self, amount: Value, shares: SparseVector) -> None:
        """Book a mechanical loss. What no temperature receives is dissipated."""
        self.dissipated += amount * self._deposit(amount, shares)

    def conduct(self, amount: Value, source: SparseVector, target: SparseVector) -> None:
        """Book heat that passes from one place to another."""
        self.supplied += amount * (self._deposit(-amount, source) - self._deposit(amount, target))

    def _deposit(self, amount: Value, shares: SparseVector) -> Value:
        """Hand out heat, and return the share that no temperature takes."""
        accumulate(self.heat, shares, amount)
        return 1.0 - total(shares.values())
