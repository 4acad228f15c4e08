"""What statics needs of a model's networks: their sizes, their tied stores and one-way branches."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from physfw.arrays import FloatArray, IntArray
from physfw.assembly.dae import DAE
from physfw.ir.graph import Node, Value

Compute = Callable[[Sequence[Value], FloatArray], FloatArray]


class NetworkVariables:
    """The places of the networks' variables in the array `x` of a balance.

    `stores` holds those of all stores, `tied` of those that can jump, and `jumps` of their jumps.
    `one_way` holds the numbers of the modes that tell which branches conduct.
    """

    def __init__(self, dae: DAE, index: Mapping[Node, int], compute: Compute) -> None:
        network, self._index, self._compute = dae.network, index, compute
        tied = [state for state in network.states if state.jump]
        self.stores = self._places(
            [edge.storage.state for edge in network.branches if edge.storage]
        )
        self.tied = self._places([state.leaf for state in tied])
        self.jumps = self._places([state.jump for state in tied if state.jump])
        conducting = {edge.conducts for edge in network.branches}
        self.one_way = np.flatnonzero([mode.leaf in conducting for mode in dae.modes])
        self._sized = self._places(list(network.sizes))
        self._sizes = list(network.sizes.values())
        self._dependent = [state.dependent for state in tied]

    def _places(self, leaves: Sequence[Node]) -> IntArray:
        return np.array([self._index[leaf] for leaf in leaves], int)

    def sized(self, x: FloatArray, sizes: FloatArray) -> FloatArray:
        """The unknowns' sizes, with those of a network at least as large as their peers."""
        if len(self._sized):
            sizes = sizes.copy()
            sizes[self._sized] = np.fmax(sizes[self._sized], self._compute(self._sizes, x))
        return sizes

    def dependent(self, x: FloatArray) -> tuple[IntArray, IntArray]:
        """The places of the stores that loops and cuts make dependent, and those of their jumps."""
        flags = self._compute(self._dependent, x) != 0
        return self.tied[flags], self.jumps[flags]

    def commit(self, x: FloatArray) -> None:
        """Make the jumps that are pending."""
        x[self.tied] += x[self.jumps]
        x[self.jumps] = 0.0
