"""A model as a graph of nodes, with the components between them as edges."""

from collections.abc import Mapping, Sequence
from itertools import product

import attrs
import networkx as nx

from physfw.model.binding import Instance
from physfw.model.component import specs
from physfw.model.composition import parts_of
from physfw.model.fields import entries
from physfw.model.implicit import ModelOutput
from physfw.model.ports import Axis, Ground, Pin, Point, Port, Thermal


def graph_of(name: str, instances: Sequence[Instance]) -> nx.MultiGraph:
    """See `Model.graph`."""
    graph = nx.MultiGraph(name=name)
    graph.add_node("ground", component=None, heats=[])
    owners = {each: part.name for part in parts_of(instances) for each in part.variables()}
    for instance in instances:
        part = instance.part
        if part is None or isinstance(instance.component, ModelOutput):
            continue
        ends = [_owner(port, owners) for port in part.ports]
        named = [getattr(instance.component, key) for key in specs(instance.component)]
        heats = [
            _owner(p, owners)
            for v in named
            for p in entries(v)
            if isinstance(p, Axis | Pin | Thermal)
        ]
        if ends:
            graph.add_edge(*ends, key=part.name, component=instance.component, heats=heats)
        if not ends or part.port is not None:  # a joint is an edge, and a node to drive
            graph.add_node(part.name, component=instance.component, heats=heats)
    graph.graph["signals"] = _signals(instances, owners)
    return graph


def _signals(instances: Sequence[Instance], owners: Mapping[str, str]) -> list[tuple[str, str]]:
    """Each component with one whose fields read it, directly or through the model's outputs."""
    flow = nx.DiGraph()
    for instance in (instance for instance in instances if instance.part):
        values = (value for given in instance.values for value in entries(given.value))
        read = sorted({symbol.name for value in values for symbol in value.free_symbols})
        flow.add_edges_from((owners[n], instance.component.name) for n in read if n in owners)
    for output in (i.component.name for i in instances if isinstance(i.component, ModelOutput)):
        if output in flow:
            flow.add_edges_from(list(product(flow.pred[output], flow.succ[output])))
            flow.remove_node(output)
    return [(source, reader) for source, reader in flow.edges if source != reader]


def _owner(port: Port, owners: Mapping[str, str]) -> str:
    """The component that a port lies on. `owners` maps variables to their components."""
    if isinstance(port, Ground) or (isinstance(port, Point) and port.origin is None):
        return "ground"
    if isinstance(port, Point):
        return owners.get(f"{port.frame.name}.x", "ground")
    symbols = attrs.astuple(port)[0].free_symbols
    return min((owners[s.name] for s in symbols if s.name in owners), default="ground")
