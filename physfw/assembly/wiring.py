"""What a network's graph settles whatever its switches do: faults, and ties among its states."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import networkx as nx

from physfw.assembly.branches import Branches, Edge
from physfw.assembly.topology import contracted, is_set, loops, points
from physfw.errors import ModelError, listed
from physfw.ir.graph import Value, total
from physfw.ir.passes import Substitution


def check_wiring(branches: Branches) -> None:
    """Refuse sources in conflict, and nodes whose potential nothing determines."""
    ends, problems = {edge: edge.ends for edge in branches.edges}, []
    for block in loops({edge: pair for edge, pair in ends.items() if is_set(edge.fixes_across)}):
        across, through = block[0].domain.across[0], block[0].domain.through[0]
        problems.append(
            f"{_owners(block)} conflict: they form a loop in which each fixes its {across!r}, so "
            f"nothing determines {through!r}. Remove one, or put a resistance in the loop."
        )
    point = points(ends, (edge for edge in ends if not is_set(edge.fixes_through)))
    nets: dict[Value, list[str]] = defaultdict(list)
    for node, owner in branches.nodes.items():
        nets[point.get(node, node)].append(owner)
    for root, owners in nets.items():
        feeds = [e for e, (a, b) in ends.items() if (point[a] == root) != (point[b] == root)]
        if root != 0.0 and feeds:
            problems.append(
                f"The net of {listed(owners)} is floating: it is reached only by {_owners(feeds)}, "
                f"which {'fix' if len(feeds) > 1 else 'fixes'} what flows. Give that flow a path, "
                "as by a resistance to the ground."
            )
        elif root != 0.0:
            problems.append(
                f"The net of {listed(owners)} is floating: nothing joins it to the ground. Put "
                "m.ground in the place of one of its nodes, or join one to the ground."
            )
    if problems:
        raise ModelError(*problems)


def conflict_message(edge: Edge, others: Iterable[Edge], in_loop: bool) -> str:
    """What to say of a branch that a switch has put in conflict with some `others`."""
    names = _owners(other for other in others if other.owner != edge.owner)
    if in_loop and edge.conducts:
        return (
            f"it conducts from its second port to its first, and so makes a short circuit with "
            f"{names}; swap its ports, or put a resistance in the loop"
        )
    if in_loop:
        return (
            f"it makes a short circuit with {names}, which takes an infinite flow; put a "
            "resistance in the loop, or do not close it"
        )
    return (
        f"it leaves no path for what {names or 'a source'} must carry, which takes an infinite "
        "potential; give that a path, as by a resistance or a diode"
    )


def initial_ties(branches: Branches) -> Iterator[tuple[Value, tuple[str, ...]]]:
    """What the states must make zero in each lasting loop and cut, with the components in it."""
    edges = branches.edges
    at_state = Substitution({e.storage.variable: e.storage.state for e in edges if e.storage})

    def fixed(edge: Edge, which: int) -> Value:
        """The across (0) or the through (1) variable of a store or a source."""
        if edge.storage:
            return edge.storage.state
        without = Substitution({(edge.across, edge.through)[which]: 0.0})
        return at_state(without(-branches.expand(edge.law) / edge.slopes[which]))

    for which, found in enumerate((_lasting_loops(edges), _lasting_cuts(edges))):
        for signs in found:
            tie = total(sign * fixed(edge, which) for edge, sign in signs.items())
            yield tie, tuple(edge.owner for edge in signs)


def _lasting_loops(edges: list[Edge]) -> Iterator[dict[Edge, float]]:
    """The fundamental loops of what fixes an across variable, with the direction of each edge."""
    graph = nx.Graph()
    for edge in (edge for edge in edges if edge.is_capacitance or is_set(edge.fixes_across)):
        graph.add_edges_from((edge, node) for node in edge.ends)
    tree = nx.empty_graph(graph)  # a shallow one, so that its fundamental loops are short
    for part in nx.connected_components(graph):
        root = max((x for x in graph if x in part), key=graph.degree)
        tree.add_edges_from(nx.bfs_edges(graph, root))
    for cycle in (nx.shortest_path(tree, *link) for link in graph.edges if link not in tree.edges):
        steps = zip(cycle, cycle[1:] + cycle[:1], strict=True)
        yield {e: 1.0 if e.ends[1] == to else -1.0 for e, to in steps if isinstance(e, Edge)}


def _lasting_cuts(edges: list[Edge]) -> Iterator[dict[Edge, float]]:
    """The cuts of what fixes a through variable, with the direction of each edge."""
    others = (edge for edge in edges if not (edge.is_inductance or is_set(edge.fixes_through)))
    cuts: dict[Value, dict[Edge, float]] = defaultdict(dict)
    for edge, (a, b) in contracted({edge: edge.ends for edge in edges}, others).items():
        cuts[a][edge], cuts[b][edge] = -1.0, 1.0
    return (signs for node, signs in cuts.items() if node != 0.0)


def _owners(edges: Iterable[Edge]) -> str:
    return listed(edge.owner for edge in edges)
