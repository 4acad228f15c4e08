"""The impulses that laws give when something under `rate` jumps.

If g jumps by J, its rate holds Dirac's delta times J, for which the DAE has a leaf that is zero
between events. Let the jump take the short time 1/K instead. A law f then gives the impulse

    (f(K J) - f(0)) / K

and the limit for large K is what counts. It is finite for a law that is linear in the rate, as a
damper's is, and zero for one that saturates. There is none if the law grows faster, or if its
factor depends on something that jumps too: then the outcome depends on the shape of the jump.
"""

from collections.abc import Mapping
from typing import NamedTuple

from physfw.assembly.dae import DAE
from physfw.ir.graph import Node, Value, call, greater, select
from physfw.ir.passes import Substitution, generic_point, reachable

STEEP = 2.0**80  # K, in 1/s: beside K J any finite rate is rounding error, yet its cube is finite
SAME_LIMIT = 1e-6  # two estimates of an impulse that differ by less than this share agree


class Impulse(NamedTuple):
    """The limit, or zero where there is none. `undefined` is 1 there, and else 0."""

    value: Value
    undefined: Value


class ImpulsiveLaws:
    """Finds the impulses of laws, in terms of the `jumps` of what stands under each delta.

    `before` puts in the modes as they were before the event.
    """

    def __init__(self, dae: DAE, resolve: Substitution, before: Substitution) -> None:
        self._dae, self._resolve, self._before = dae, resolve, before
        self.jumps = {delta: dae.graph.leaf("jump") for delta in dae.symbols.deltas}
        # A switch that depends on a delta takes the branch that holds during the jump.
        updates = {mode.leaf: mode.update for mode in dae.modes if not mode.remembers}
        self._through = {**dae.symbols.definitions, **updates}
        self._afresh = {leaf: update for leaf, update in updates.items() if self.deltas_in(update)}
        self._during = [self._at_rate(steep) for steep in (0.0, STEEP, 2.0 * STEEP)]
        jumping = [speed.v for speed in dae.speeds if speed.v not in dae.massless]
        jumping += [state.leaf for state in dae.states if self.deltas_in(state.rate)]
        offsets = generic_point(jumping)
        self._elsewhere = Substitution({x: x + x * d + d for x, d in offsets.items()}, once=True)

    def deltas_in(self, law: Value) -> list[Node]:
        """The deltas that a law reads, or whose derivative it does."""
        nodes, rates = set(reachable([law], self._through)), self._dae.symbols.rates
        return [delta for delta in self.jumps if delta in nodes or rates[delta] in nodes]

    def _at_rate(self, steep: float) -> Substitution:
        values: dict[Node, Value] = dict(self._afresh)
        for delta, jump in self.jumps.items():
            values[delta] = steep * jump
            values[self._dae.symbols.rate_leaf(delta)] = steep * steep * jump
        return self._dae.expansion(values)

    def __call__(self, law: Value, jumps: Mapping[Node, Value]) -> Impulse:
        """The impulse of a law, given the value of each of `self.jumps`."""
        rest, *steep = (self._resolve(during(law)) for during in self._during)
        first, second = (steep[0] - rest) / STEEP, (steep[1] - rest) / (2.0 * STEEP)
        other = self._elsewhere(self._before(first))
        size, spread = call("abs", first), call("abs", second - first) + call("abs", other - first)
        definite = call("ge", SAME_LIMIT * size, spread)
        vanishing = call("ge", (1.0 - SAME_LIMIT) * size, call("abs", second))
        given = Substitution(jumps, once=True)
        undefined = 1.0 - greater(definite + vanishing, 0.0)
        return Impulse(given(select(definite, first, 0.0)), given(undefined))
