"""Copying and searching the nested, frozen records that a model is made of."""

from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar, cast

import attrs
import sympy

from physfw.model.symbols import Variable

T = TypeVar("T")
Change = Callable[[object], object | None]


def rewritten(item: T, change: Change) -> T:
    """A copy in which `change` replaces what it will. Where it gives None, the copy goes deeper."""
    if (changed := change(item)) is not None:
        return cast(T, changed)
    if type(item) in (tuple, list):
        sequence = cast("tuple[object, ...] | list[object]", item)
        return cast(T, type(sequence)(rewritten(entry, change) for entry in sequence))
    return with_rewritten_fields(item, change) if attrs.has(type(item)) else item


def with_rewritten_fields(record: T, change: Change, **given: object) -> T:
    """A record with each of its fields rewritten, but for those that are `given`."""
    fields = attrs.fields(cast("type[attrs.AttrsInstance]", type(record)))
    kept = (f for f in fields if f.init and f.alias not in given)
    copies = {f.alias: rewritten(getattr(record, f.name), change) for f in kept}
    return type(record)(**copies, **given)


def substituted(item: T, swaps: Mapping[sympy.Symbol, sympy.Expr]) -> T:
    """A copy with other expressions in place of some symbols."""
    return rewritten(item, lambda x: x.xreplace(swaps) if isinstance(x, sympy.Basic) else None)


def expressions_in(item: object) -> Iterator[sympy.Basic]:
    """The expressions that it holds, in the order of its fields."""
    if isinstance(item, sympy.Basic):
        yield item
    elif isinstance(item, tuple | list):
        for entry in item:
            yield from expressions_in(entry)
    elif attrs.has(kind := type(item)):
        yield from expressions_in([getattr(item, f.name) for f in attrs.fields(kind)])


def names_in(item: object) -> set[str]:
    """The names of the parameters, variables and frames that it refers to."""
    return {symbol.name for found in expressions_in(item) for symbol in found.atoms(Variable)}
