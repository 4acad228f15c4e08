"""Turning a component and its ports into a `Part`, and noting what is wrong with them."""

import inspect
from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import sympy

from physfw.errors import ModelError, symbols_explained
from physfw.model.component import Component, Handle, Part, specs
from physfw.model.fields import Spec, entries, expression, plain
from physfw.model.ports import Axis, Ground, Point, Port, Thermal
from physfw.model.signals import Table
from physfw.model.symbols import t
from physfw.model.terms import KINDS, Require


@attrs.frozen
class Claim:
    """A value given to a field, kept with its units until the whole model can be checked."""

    field: str
    value: Any
    spec: Spec


@attrs.frozen
class Entry:
    """One addition to a model. `part` is None if it is too faulty to state any terms."""

    component: Component
    part: Part | None
    claims: tuple[Claim, ...]
    problems: tuple[str, ...]


def bind(component: Component, given: tuple[Any, ...], ground: Ground) -> Entry:
    """Convert the fields of a component, check its ports and collect its terms."""
    component = attrs.evolve(component, model=ground.frame.model)
    problems: list[str] = []
    claims = []
    values: dict[str, Any] = {}
    for name, spec in specs(component).items():
        value = getattr(component, name)
        try:
            if value is None and attrs.fields_dict(type(component))[name].default is None:
                continue
            if spec.shape == "port":
                values[name] = _port(value, ("thermal",), ground, grounded=False)
                continue
            if spec.shape == "ports":
                if not isinstance(value, list | tuple):
                    raise ValueError("give a list of thermal nodes")
                values[name] = tuple(_port(v, ("thermal",), ground, False) for v in value)
                continue
            claims.append(Claim(name, expression(_law(component, value), spec.shape), spec))
            values[name] = plain(claims[-1].value)
        except ValueError as error:
            problems.append(f"field {name!r} cannot be {value!r}: {error}")
    component = attrs.evolve(component, **values)
    part = None
    try:
        ports = _ports(component, given, ground)
        if not problems:
            of_ports = (term for port in ports for term in getattr(port, "requirements", ()))
            terms = (*_terms(component, ports), *_bounds(claims), *of_ports)
            units = component._units(*ports)
            for i, claim in enumerate(claims):
                if unit := units.get(claim.field):
                    claims[i] = attrs.evolve(claim, spec=attrs.evolve(claim.spec, unit=unit))
            part = Part(component.name, type(component).__name__, ports, component.port(), terms)
    except ModelError as error:
        problems += error.problems
    return Entry(component, part, tuple(claims), tuple(problems))


def _terms(component: Component, ports: tuple[Port, ...]) -> list[Any]:
    with symbols_explained():
        stated = component.terms(*ports)
        if not isinstance(stated, Iterable):
            raise ModelError("its method 'terms' must yield its terms, rather than return one")
        terms = list(stated)
    for term in terms:
        if type(term) not in KINDS:
            raise ModelError(f"it yields {term!r}; yield terms such as Potential or Loss")
    return terms


def _law(component: Component, value: Any) -> Any:
    """A function is a law in the component's own variables or in `t`, which its arguments name."""
    if isinstance(value, Table):
        raise ValueError("call the table on what it depends on, as in table(pf.t)")
    if isinstance(value, Handle):
        raise ValueError(f"choose one of its variables: {', '.join(dir(value))}")
    if inspect.isfunction(value):
        names = inspect.signature(value).parameters
        with symbols_explained():
            return value(*(t if name == "t" else component.var(name) for name in names))
    return value


def _bounds(claims: list[Claim]) -> Iterator[Require]:
    for claim in claims:
        least, most = claim.spec.least, claim.spec.most
        for value in entries(plain(claim.value)):
            if least is not None:
                low = "negative" if least == 0 else f"below {least:g}"
                yield Require(
                    value - least, f"field {claim.field!r} is {low}; give {least:g} or more"
                )
            if most is not None:
                yield Require(
                    most - value, f"field {claim.field!r} is too large; give {most:g} or less"
                )


def _ports(component: Component, given: tuple[Any, ...], ground: Ground) -> tuple[Port, ...]:
    if isinstance(component.connects, str):
        raise ModelError(f"its 'connects' is a text; write a tuple, ({component.connects!r},)")
    if not component.connects:
        if given:
            raise ModelError("it is a node and takes no ports; join it to others by a component")
        return ()
    if len(given) not in ((1, 2) if component.grounded else (2,)):
        raise ModelError(
            f"it acts between two ports, not {len(given)}; write m.add(component, a, b)"
        )
    ports, problems = [], []
    for value in (ground, *given)[-2:]:
        try:
            ports.append(_port(value, component.connects, ground, component.grounded))
        except ValueError as error:
            problems.append(f"cannot attach to {_label(value)}: {error}")
    if problems:
        raise ModelError(*problems)
    a, b = ports
    if a == b:
        raise ModelError(f"both its ports are {_label(given[-1])}; join two different things")
    kinds = {p.kind or "junction" for p in ports if not isinstance(p, Ground)}
    if len(kinds) > 1 and ("point" in kinds or not (component.mixes or "junction" in kinds)):
        raise ModelError(
            f"it joins {_label(given[0])}, a {a.kind or 'junction'}, to {_label(given[1])}, a "
            f"{b.kind or 'junction'}; use ports of one kind, or couple them by a Gear or a joint"
        )
    return a, b


def _port(value: Any, kinds: tuple[str, ...], ground: Ground, grounded: bool) -> Port:
    port = value._component.port() if isinstance(value, Handle) else value
    if isinstance(value, sympy.Expr) and value.free_symbols:  # such as ball.y, or a cam's lift
        port = Axis(plain(value), None)
    if isinstance(value, Component):
        raise ValueError("pass the handle that m.add returns, as in mass = m.add(pf.Mass(...))")
    if not isinstance(port, Axis | Thermal | Point | Ground):
        raise ValueError(
            "that is not a port; use the handle of a node or a joint, a point of a body or m.ground"
        )
    symbols = [s for e in attrs.astuple(port) if isinstance(e, sympy.Basic) for s in e.free_symbols]
    if any(getattr(s, "model", ground.frame.model) != ground.frame.model for s in symbols):
        raise ValueError("it belongs to another model; add it to this one, or use m.include")
    if isinstance(port, Ground):
        if not grounded:
            raise ValueError(f"use a {' or '.join(kinds)} node")
    elif not set(kinds) & ({port.kind} if port.kind else {"line", "shaft"}):
        raise ValueError(
            f"that is a {port.kind or 'junction'} port; use a {' or '.join(kinds)} port"
        )
    return port


def _label(value: Any) -> str:
    if isinstance(value, Handle | Component):
        return repr(value.name)
    return repr(value.frame.name) if isinstance(value, Point | Ground) else repr(value)
