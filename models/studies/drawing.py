"""Figures for the studies. They are only saved, so pyplot does not manage them."""

from matplotlib.axes import Axes

from physfw.plotting.figures import new_figure


def panels(
    rows: int,
    columns: int,
    width: float,
    height: float,
    *,
    sharex: bool = False,
    sharey: bool = False,
) -> list[Axes]:
    """The axes of a new figure, row by row. Its size is in inches."""
    figure = new_figure(width, height, managed=False)
    figure.subplots(rows, columns, sharex=sharex, sharey=sharey)
    return figure.axes
