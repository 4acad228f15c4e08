"""Fields that give components their laws: two-dimensional magnetostatics."""

from physfw.fields.regions import Air, Layout, PermanentMagnet, Steel, Winding
from physfw.fields.shapes import Circle, Polygon, Rectangle
from physfw.fields.solution import Field, ForceMap, force_map, solve_field

__all__ = [
    "Air",
    "Circle",
    "Field",
    "ForceMap",
    "Layout",
    "PermanentMagnet",
    "Polygon",
    "Rectangle",
    "Steel",
    "Winding",
    "force_map",
    "solve_field",
]
