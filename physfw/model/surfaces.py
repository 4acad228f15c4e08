"""The shapes of a model, for drawing."""

from physfw.model.model import Declaration
from physfw.model.ports import Point, Surface
from physfw.model.symbols import Variable
from physfw.model.terms import Frame


def surfaces(declaration: Declaration) -> list[Surface]:
    """Each shape with its frame, once: those given to bodies, and those of surfaces in use."""
    found: list[Surface] = []
    for part in declaration.parts:
        for frame in (term for term in part.terms if isinstance(term, Frame)):
            name = Variable(frame.full_name(part.name), declaration.token)
            found += map(Point(name, frame.position, frame.position).surface, frame.shapes)
        found += (port for port in part.ports if isinstance(port, Surface))
    return list(dict.fromkeys(found))
