"""A grey enclosure reduced to one conductance for radiation between each pair of surfaces."""

from typing import Any

import numpy as np

from physfw.components.enclosure import Enclosure
from physfw.errors import ModelError
from physfw.model.units import to_si


def exchange_areas(areas: Any, view_factors: Any, emissivity: Any = 1.0) -> Any:
    """The symmetric S, in m^2, for which surface i passes sigma S[i, j] (Ti^4 - Tj^4) to j.

    These are Hottel's total exchange areas, which count every reflection. Each pair can become a
    `RadiatingSurface` of area S[i, j] and emissivity 1. Row i sums to emissivity times area.
    `emissivity` is one constant or one for each surface; one that varies needs an `Enclosure`.
    """
    try:
        count = len(areas)
        sizes, direct = Enclosure("enclosure", (), areas, view_factors)._geometry(count)
        given = list(emissivity) if np.ndim(emissivity) else [emissivity] * count
        grey = np.array([to_si(value, "1") for value in given])
    except ModelError as error:
        raise ModelError(*(f"exchange_areas: {problem}." for problem in error.problems)) from None
    except (TypeError, ValueError) as error:
        raise ModelError(f"exchange_areas: give lists of numbers: {error}.") from None
    if len(grey) != count or not ((grey >= 0) & (grey <= 1)).all():
        raise ModelError(
            f"exchange_areas: 'emissivity' cannot be {emissivity!r}; give a value between 0 and 1, "
            f"or one for each of the {count} surfaces."
        )
    # The losses are network @ J, where the radiosities J obey e A (E - J) = (1 - e) losses.
    network, emitting = np.diag(direct.sum(axis=1)) - direct, np.diag(grey * sizes)
    balance = (emitting + (1 - grey)[:, None] * network) / sizes[:, None]
    radiosities = np.linalg.lstsq(balance, np.diag(grey))[0]  # mirrors alone leave J open
    total = emitting - network @ radiosities
    return ((total + total.T) / 2).clip(0)
