"""Stages: what several kernels have in common is computed once for each state.

The kinematics, the forces and the factors of the mass matrix enter nearly every kernel. The loop
calls these in turn at one state, and at an event it does so many times, with other active sets and
loads. So the operations that read only the state are grouped by the kernels that use them. A kernel
first compares the state with the last one, and computes those of its stages that are out of date.
These are stages of a computation, and have nothing to do with those of a Runge-Kutta step.

The memory for this lies just before the inputs, and starts as zeros. It holds the count of states
so far, the last state, the count at which each stage was computed, and then the stages' values.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from physfw.ir.graph import Node, Value
from physfw.ir.passes import reachable

# A stage of fewer operations takes less time than its call and its stores do, and all together must
# have so many for each input that is compared.
SHORTEST_STAGE, OPERATIONS_PER_INPUT = 30, 5

_FUNCTIONS = """
@state = private constant [{n} x i64] [{places}]
define internal i64 @count_states(ptr %x) nounwind {{
entry:
  %memory = getelementptr i64, ptr %x, i64 -{kept}
  br label %compare
compare:
  %i = phi i64 [0, %entry], [%next, %compare]
  %before = phi i64 [0, %entry], [%differing, %compare]
  %next = add i64 %i, 1
  %listed = getelementptr i64, ptr @state, i64 %i
  %place = load i64, ptr %listed
  %input = getelementptr i64, ptr %x, i64 %place
  %last = getelementptr i64, ptr %memory, i64 %next
  %new = load i64, ptr %input
  %old = load i64, ptr %last
  store i64 %new, ptr %last
  %bits = xor i64 %new, %old
  %differing = or i64 %before, %bits
  %more = icmp ult i64 %next, {n}
  br i1 %more, label %compare, label %done
done:
  %counted = load i64, ptr %memory
  %first = icmp eq i64 %counted, 0
  %changed = icmp ne i64 %differing, 0
  %is_new = or i1 %first, %changed
  %added = zext i1 %is_new to i64
  %count = add i64 %counted, %added
  store i64 %count, ptr %memory
  ret i64 %count
}}
define internal void @update(ptr %x, i64 %count, i64 %place, ptr %stage, i64 %first) nounwind {{
entry:
  %stamp = getelementptr i64, ptr %x, i64 %place
  %computed = load i64, ptr %stamp
  %stale = icmp ne i64 %computed, %count
  br i1 %stale, label %compute, label %done
compute:
  %values = getelementptr double, ptr %x, i64 %first
  call void %stage(ptr %x, ptr %values)
  store i64 %count, ptr %stamp
  br label %done
done:
  ret void
}}
"""


class Stage(NamedTuple):
    """The `values` that the kernels named in `users` find among the inputs, from `first` on."""

    name: str
    users: tuple[str, ...]
    values: list[Node]
    first: int  # negative, as they lie before the inputs


class Staging(NamedTuple):
    """The stages, each after those that it reads, and the places of the state among the inputs."""

    stages: Sequence[Stage] = ()
    state: Sequence[int] = ()
    kept: int = 0  # the length of the memory before the inputs

    def functions(self) -> list[str]:
        """The LLVM IR that all staged kernels call."""
        places = ", ".join(f"i64 {place}" for place in self.state)
        text = _FUNCTIONS.format(n=len(self.state), places=places, kept=self.kept)
        return [text] if self.stages else []

    def entry(self, kernel: str, rest: str) -> list[str]:
        """The IR of a kernel that updates its stages and calls the `rest`; none if it has none."""
        updates = [
            f"call void @update(ptr %x, i64 %count, i64 {stamp}, ptr @{s.name}, i64 {s.first})"
            for stamp, s in enumerate(self.stages, 1 + len(self.state) - self.kept)
            if kernel in s.users
        ]
        lines = [
            f"define void @{kernel}(ptr %x, ptr %out) nounwind {{",
            "%count = call i64 @count_states(ptr %x)",
            *updates,
            f"call void @{rest}(ptr %x, ptr %out)",
            "ret void",
            "}",
        ]
        return lines if updates else []


UNSTAGED = Staging()


def staging(kernels: Mapping[str, Sequence[Value]], state: Mapping[Node, int]) -> Staging:
    """The stages of some kernels, given the inputs that make up a state, with their places."""
    users: dict[Node, tuple[str, ...]] = defaultdict(tuple)
    for name, values in kernels.items():
        for node in reachable(values):
            users[node] += (name,)
    groups = _shared(users, state)
    if sum(map(len, groups.values())) <= OPERATIONS_PER_INPUT * len(state):
        return UNSTAGED
    # A value is kept if it is an output, or is read by an operation that has fewer users.
    read: set[Value] = {value for values in kernels.values() for value in values}
    read |= {a for node in users for a in node.args if type(a) is Node and users[a] != users[node]}
    kept = {names: [node for node in nodes if node in read] for names, nodes in groups.items()}
    stages: list[Stage] = []
    first = 0
    for names in sorted(kept, key=len, reverse=True):  # an argument has all its operation's users
        first -= len(kept[names])
        stages.append(Stage(f"stage{len(stages)}", names, kept[names], first))
    return Staging(stages, sorted(state.values()), 1 + len(state) + len(stages) - first)


def _shared(
    users: Mapping[Node, tuple[str, ...]], state: Collection[Node]
) -> dict[tuple[str, ...], list[Node]]:
    """The operations on the state alone that several kernels use, by those kernels."""
    steady, groups = set(state), defaultdict(list)
    for node in sorted(users, key=lambda node: node.index):
        if node.args and all(a in steady for a in node.args if type(a) is Node):
            steady.add(node)
            groups[users[node]].append(node)
    return {k: nodes for k, nodes in groups.items() if len(k) > 1 and len(nodes) >= SHORTEST_STAGE}
