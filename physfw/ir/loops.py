"""The body of a loop within a law: a small expression graph of its own."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from attrs import frozen

from physfw.ir.evaluate import Evaluator
from physfw.ir.graph import Node, Value
from physfw.ir.operations import Numeric


@frozen(eq=False, slots=False)
class LoopBody:
    """The `updates` of a state, in `inputs`: the number of the pass, the state, and all else."""

    inputs: tuple[Node, ...]
    updates: tuple[Value, ...]

    def __call__(self, args: Sequence[Numeric]) -> Numeric:
        """The first entry of the last state. `args` are the inputs, with the count of passes."""
        evaluate, places = self._evaluator
        if single := all(isinstance(arg, float) or np.size(arg) == 1 for arg in args):
            args = [arg if type(arg) is float else np.asarray(arg, float).item() for arg in args]
        x, passes, number = list(args), args[0], 0.0
        while (more := number < passes) if single else np.any(more := number < passes):
            x[0], number = number, number + 1
            leaves = [x[i] for i in places]
            for i, new in enumerate(evaluate.at(leaves) if single else evaluate(leaves), 1):
                x[i] = new if single else np.where(more, new, x[i])
        return x[1]

    @cached_property
    def _evaluator(self) -> tuple[Evaluator, list[int]]:
        evaluator = Evaluator(self.updates)
        return evaluator, [self.inputs.index(leaf) for leaf in evaluator.leaves]

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return LoopBody, (self.inputs, self.updates)
