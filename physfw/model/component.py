"""The base of all components, and the handle that stands for one inside a model."""

import inspect
from collections.abc import Iterable
from typing import Any, ClassVar

import attrs

from physfw.errors import ModelError, UnknownName, WrongCall, unknown
from physfw.model.fields import Spec, Unit
from physfw.model.ports import Port
from physfw.model.symbols import Variable
from physfw.model.terms import declared

_HIDDEN = ("self", "model", "map")


class _Explained(type):
    """Says what a component takes, where Python would only say that a call does not fit."""

    def __call__(cls, *args: Any, **fields: Any) -> Any:
        try:
            return super().__call__(*args, **fields)
        except TypeError as error:
            if "__init__()" not in str(error):
                raise
            fault = str(error).partition("__init__() ")[2]
        kind: Any = cls
        names = [n for n in inspect.signature(kind.__init__).parameters if n not in _HIDDEN]
        if strangers := [name for name in fields if name not in names]:
            fault = unknown("field", strangers[0], names[1:])
        elif args and not isinstance(args[0], str):
            fault = "The first argument is a name."
        elif len(args) > 1 and isinstance(args[-1], Handle):
            fault = "Its ports go to m.add, as in m.add(component, a, b)."
        else:
            fault = f"This call {'is ' * fault.startswith('missing')}{fault}."
        if "__attrs_attrs__" not in vars(cls) and inspect.get_annotations(cls):
            fault = "Put @frozen above its class, so that it has fields."
        raise WrongCall(f"{cls.__name__}({', '.join(names)}): {fault}")


@attrs.frozen
class Component(metaclass=_Explained):
    """A piece of physics: fields declared with `field`, and a method `terms`.

    `connects` lists the kinds of port that it acts between: "line", "shaft", "point" or
    "thermal". A component that lists none is a node and takes no ports. Its two ports must be of
    one kind unless `mixes` is set, and `grounded` says whether one of them may be the ground.
    """

    name: str
    _model: int = attrs.field(default=0, kw_only=True, repr=False, eq=False)
    connects: ClassVar[tuple[str, ...]] = ()
    mixes: ClassVar[bool] = False
    grounded: ClassVar[bool] = True

    def terms(self, *ports: Any, **_: Any) -> Iterable[Any]:
        """Yield the terms of its law, given no ports or `a` and `b`. Fields are SI expressions."""
        raise NotImplementedError(f"{type(self).__name__} must define terms().")

    def port(self) -> Port | None:
        """What others attach to when they are given this component as a port."""
        return None

    def _units(self, *ports: Port) -> dict[str, Unit]:
        """The units of those fields whose unit depends on what it is attached to."""
        return {}

    def var(self, name: str = "") -> Variable:
        """One of the variables that its terms declare."""
        return Variable(f"{self.name}.{name}" if name else self.name, self._model)


def specs(component: Component) -> dict[str, Spec]:
    """The physical fields of a component."""
    fields = attrs.fields(type(component))
    return {f.name: f.metadata["physfw"] for f in fields if "physfw" in f.metadata}


@attrs.frozen
class Part:
    """A component as it stands in a model: plain data, with no reference to its class."""

    name: str
    kind: str
    ports: tuple[Port, ...]
    port: Port | None
    terms: tuple[Any, ...]

    def variables(self) -> dict[str, Unit]:
        """The full names of its variables, with their units."""
        return {
            f"{self.name}.{name}" if name else self.name: unit
            for term in self.terms
            for name, unit in declared(term).items()
        }


class Handle:
    """Stands for a component in a model. Its attributes are expressions, fields and ports."""

    def __init__(self, component: Component, part: Part | None) -> None:
        self._component = component
        self._part = part
        self._names = [n for term in part.terms for n in declared(term)] if part else []

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._names and hasattr(self._component, name):
            return getattr(self._component, name)
        if name in self._names or self._part is None:  # a faulty part is reported by compile
            return self._component.var(name)
        raise UnknownName(f"{self._component.name}: {unknown('variable', name, dir(self))}")

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise ModelError(
                f"{self._component.name!r} cannot be changed once it is added. To vary {name!r}, "
                "declare it with m.parameter and give parameters= to the analysis."
            )
        super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [name for name in self._names if not name.startswith("_")]

    def __repr__(self) -> str:
        return f"<{type(self._component).__name__} {self._component.name!r}>"
