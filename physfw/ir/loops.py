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
        if all(isinstance(arg, float) or np.size(arg) == 1 for arg in args):
            return self._for_one([np.asarray(arg, float).item() for arg in args])
        evaluate, places = self._evaluator
        x = np.array(np.broadcast_arrays(*args), float)
        shape, x = x.shape[1:], x.reshape(len(args), -1)
        for number in range(int(x[0].max())):
            (due,) = np.nonzero(number < x[0])
            updates = evaluate([x[i, due] if i else float(number) for i in places])
            for i, new in enumerate(updates, 1):
                x[i, due] = new
        return x[1].reshape(shape)

    def _for_one(self, x: list[float]) -> float:
        evaluate, places = self._evaluator
        for number in range(int(x[0])):
            x[0] = float(number)
            x[1 : 1 + len(self.updates)] = map(float, evaluate.at([x[i] for i in places]))
        return x[1]

    @cached_property
    def _evaluator(self) -> tuple[Evaluator, list[int]]:
        evaluator = Evaluator(self.updates)
        return evaluator, [self.inputs.index(leaf) for leaf in evaluator.leaves]

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return LoopBody, (self.inputs, self.updates)
