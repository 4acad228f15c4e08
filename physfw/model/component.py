"""The base of all components, and the handle that stands for one inside a model."""

import inspect
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import (
    TYPE_CHECKING,
    ClassVar,
    NamedTuple,
    NoReturn,
    Self,
    TypeAlias,
    cast,
    dataclass_transform,
)

import attrs
import sympy

from physfw.errors import ModelError, UnknownName, WrongCall, unknown
from physfw.model.fields import Field, FieldedType, Read, Spec, Unit, field, port_field
from physfw.model.ports import Point, Port, Thermal
from physfw.model.shapes import Shape
from physfw.model.symbols import Variable
from physfw.model.terms import Link, Term, declared
from physfw.model.types import Dynamic


# The transform lets type checkers see that a `Field` takes one type and is read as another.
@dataclass_transform(frozen_default=True, field_specifiers=(attrs.field,))
class _ComponentType(FieldedType):
    """Turns Python's TypeError for a wrong call into a message that lists the fields."""

    def __call__(cls, *args: object, **fields: object):  # type: ignore[no-untyped-def]
        try:
            return super().__call__(*args, **fields)
        except TypeError as error:
            if "__init__()" not in str(error):
                raise
            fault = str(error).partition("__init__() ")[2]
        names = list(cls.__signature__.parameters)
        if "__attrs_attrs__" not in vars(cls) and inspect.get_annotations(cls):
            fault = "Put @frozen above its class, so that it has fields."
        elif unknown_fields := [name for name in fields if name not in names]:
            fault = unknown("field", unknown_fields[0], names[1:])
        elif args and not isinstance(args[0], str):
            fault = "The first argument is a name."
        elif len(args) > 1 and isinstance(args[-1], Handle):
            fault = "Its ports go to m.add, as in m.add(component, a, b)."
        else:
            fault = f"This call {'is ' * fault.startswith('missing')}{fault}."
        raise WrongCall(f"{cls.__name__}({', '.join(names)}): {fault}")


@attrs.frozen
class _InModel:
    """The token of the model that a component is in. Unannotated, so editors do not offer it."""

    _model = attrs.field(default=0, kw_only=True, repr=False, eq=False, alias="model", type=int)

    def _in_model(self, token: int) -> Self:
        return attrs.evolve(self, model=token)


@attrs.frozen
class Component(_InModel, metaclass=_ComponentType):
    """The base of all components: fields declared with `field`, and a method `terms`.

    A subclass is decorated with `frozen`. Its `terms` yields the terms of its law, given the ports
    a and b, or none for a node. There each field is an expression in SI.

    Parameters
    ----------
    name : str
        It is unique in the model, and goes before the name of each result.

    Attributes
    ----------
    connects : tuple of str
        The kinds of port that it acts between: "line", "shaft", "point", "surface", or the name of
        a domain, such as "thermal" or "electrical". One that lists none is a node.
    mixes : bool
        Whether its two ports may differ in kind. By default they may not.
    grounded : bool
        Whether one of them may be the ground. By default it may.

    Examples
    --------
    >>> import physfw as pf
    >>> from physfw.terms import Component, Potential, ScalarField, field, frozen, span
    >>> @frozen
    ... class Cubic(Component):
    ...     k: ScalarField = field("N/m^3")
    ...     connects = ("line",)
    ...     def terms(self, a, b):
    ...         yield Potential(self.k * span(a, b) ** 4 / 4)
    >>> m = pf.Model()
    >>> well = m.add(Cubic("well", "3 N/m^3"), m.add(pf.Mass("mass", 1, x0=2)))
    >>> print(pf.simulate(m, 0.1).at(0)["mass.a"])
    -24.0
    """

    name: str
    connects: ClassVar[tuple[str, ...]] = ()
    mixes: ClassVar[bool] = False
    grounded: ClassVar[bool] = True
    _may_be_node: ClassVar[bool] = False  # whether it may be added without any ports too

    def _undefined_terms(self, *ports: Port) -> Iterable[Term]:
        """Yield the terms of its law, given no ports or `a` and `b`. Fields are SI expressions."""
        raise NotImplementedError(f"{type(self).__name__} must define terms().")

    # Not typed as a method, since each subclass chooses the number and the kinds of its ports.
    terms: ClassVar[Callable[..., Iterable[object]]] = _undefined_terms

    def port(self) -> Port | None:
        """What others attach to when they are given this component as a port."""
        return None

    def _units(self, *ports: Port) -> dict[str, Unit]:
        """The units of those fields whose unit depends on what it is attached to."""
        return {}

    def _within_scope(self, scope: "Scope") -> Self:
        """Itself, with whatever it must know of the symbols that its fields hold.

        It is asked again when the model is checked. If it then returns another, that is used.
        """
        return self

    def _completed(self) -> Self:
        """Itself, with the fields that follow from its others, once those are converted."""
        return self

    def _if_varying(self) -> dict[sympy.Expr, str]:
        """Fields whose change in a run has an effect that few expect, each with its warning."""
        return {}

    def var(self, name: str = "") -> Variable:
        """One of the variables that its terms declare.

        Parameters
        ----------
        name : str
            The name that the term gives it.
        """
        return Variable(f"{self.name}.{name}" if name else self.name, self._model)


# Type checkers then read the calls of `field` too, and so know which fields are required. They see
# a default only if it is given as `default=`, which a component of a user's own need not do.
@dataclass_transform(frozen_default=True, field_specifiers=(field, port_field, attrs.field))
class _TypedComponentType(_ComponentType):
    pass


class TypedComponent(Component, metaclass=_TypedComponentType):
    """A component that marks each of its results as `RESULT`, for editors and type checkers.

    They are told that `Model.add` returns the component itself. So they know all that its handle
    has, which is those results, the fields and the methods, and they refuse any other name.
    """


def _of_the_handle(component: Component) -> NoReturn:
    raise AttributeError(
        f"The results of {component.name!r} belong to the handle that m.add returns, as in "
        "mass = m.add(pf.Mass(...))."
    )


RESULT: sympy.Symbol = cast(sympy.Symbol, property(_of_the_handle, doc="A result of its handle."))


class NumberedResults:
    """Marks a component whose fields decide how many results it has, such as `x1`, `x2`, ..."""

    __slots__ = ()
    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> sympy.Symbol: ...


def specs(component: Component | Shape) -> dict[str, Spec]:
    """The physical fields of a component or a shape: those declared with `field`."""
    fields = attrs.fields(type(component))
    return {f.name: f.metadata["physfw"] for f in fields if "physfw" in f.metadata}


@attrs.frozen
class Part:
    """What the assembler sees of a component: plain data, with no reference to its class.

    `kind` is the name of that class, `ports` are what it is attached to, and `port` is what it
    offers to others. If it has been placed, `typed` keeps its `coordinates` from before.
    """

    name: str
    kind: str
    ports: tuple[Port, ...]
    port: Port | None
    terms: tuple[Term, ...]
    typed: tuple[sympy.Expr, ...] = ()

    def coordinates(self) -> tuple[sympy.Expr, ...]:
        """Those of its points as they were typed, whose digits tell how far they may be off."""
        ends = [end for term in self.terms if isinstance(term, Link) for end in (term.a, term.b)]
        points = (port for port in (*self.ports, *ends) if isinstance(port, Point))
        return self.typed or tuple(entry for point in points for entry in point.location)

    def variables(self, listed: bool = False) -> dict[str, Unit]:
        """The full names of its variables, with their units. If `listed`, not the private ones."""
        return {
            f"{self.name}.{name}" if name else self.name: unit
            for term in self.terms
            for name, unit in declared(term).items()
            if not (listed and "._" in f".{name}")
        }


class Scope(NamedTuple):
    """The names of a model's parameters, and its components, which can be gone through once."""

    parameters: Collection[str]
    components: Iterable[Component]


class Handle:
    """Stands for a component in a model. Its attributes are results, fields, ports and methods."""

    def __init__(self, component: Component, part: Part | None) -> None:
        self._component = component
        self._part = part
        self._names = [n for term in part.terms for n in declared(term)] if part else []

    def __getattr__(self, name: str) -> Dynamic:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._names and hasattr(self._component, name):
            return getattr(self._component, name)
        if name in self._names or self._part is None:  # a faulty part is reported by compile
            return self._component.var(name)
        raise UnknownName(f"{self._component.name}: {unknown('variable', name, dir(self))}")

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise ModelError(
                f"{self._component.name!r} cannot be changed once it is added. To vary {name!r}, "
                "declare it with m.parameter and give parameters= to the analysis."
            )
        super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        own = inspect.getmembers_static(type(self._component), _is_port_or_method)
        return [*self._results(), *(n for n, _ in own if n[0] != "_" and n not in dir(Component))]

    def _results(self) -> list[str]:
        return sorted(name for name in self._names if not name.startswith("_"))

    def __repr__(self) -> str:
        return f"<{type(self._component).__name__} {self._component.name!r}>"


def _is_port_or_method(member: object) -> bool:
    return inspect.isfunction(member) or (isinstance(member, property) and member is not RESULT)


# What may be given as a port: a node or a joint, a place on one, or an expression in positions.
PortLike: TypeAlias = Handle | TypedComponent | Port | sympy.Expr
PortField: TypeAlias = Field[PortLike | None, Read]
HeatPort: TypeAlias = PortField[Thermal | None]
ThermalPorts: TypeAlias = Field[Sequence[PortLike], tuple[Thermal, ...]]
