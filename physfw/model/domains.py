"""Domains: what kinds of network there are. Each is a row of data, and a user can add one."""

from attrs import frozen

from physfw.errors import ModelError
from physfw.model.units import dimension, to_si

_MECHANICAL_KINDS = ("line", "shaft", "point", "surface")


@frozen
class Domain:
    """An across variable, which a node has, and a through variable, which balances at a node.

    Their product is a power. Heat is the exception: its through variable is a power itself.

    Parameters
    ----------
    name : str
        The kind of its ports, which a component lists in `connects`.
    across, through : (str, str)
        The name and the SI unit of each variable.

    Examples
    --------
    >>> from physfw.terms import Domain
    >>> HYDRAULIC = Domain("hydraulic", across=("p", "Pa"), through=("q", "m^3/s"))
    """

    name: str
    across: tuple[str, str]
    through: tuple[str, str]

    @property
    def carries_power(self) -> bool:
        """Whether its through variable is a power itself, as that of heat is."""
        return dimension(self.through[1]) == dimension("W")

    def __attrs_post_init__(self) -> None:
        try:
            self._check()
        except ValueError as error:
            raise ModelError(f"Domain {self.name!r}: {error}.") from None

    def _check(self) -> None:
        if not isinstance(self.name, str) or self.name in _MECHANICAL_KINDS:
            raise ValueError("give it a name that no other kind of port has")
        for pair in (self.across, self.through):
            if not (isinstance(pair, tuple) and [*map(type, pair)] == [str, str]):
                raise ValueError(f"give a name and a unit, such as ('p', 'Pa'), not {pair!r}")
            if to_si(f"1 {pair[1]}", None) != 1:
                raise ValueError(f"{pair[1]!r} is not SI; give an SI unit")
        if self.across[0] == self.through[0]:
            raise ValueError("its two variables have one name; give each its own")
        power = f"({self.across[1]}) ({self.through[1]})"
        if dimension(power) != dimension("W") and not self.carries_power:
            raise ValueError(f"{power} is not a power; give variables whose product is in watts")


HEAT = Domain("thermal", across=("T", "K"), through=("heat_flow", "W"))
ELECTRICITY = Domain("electrical", across=("v", "V"), through=("i", "A"))
