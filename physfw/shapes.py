"""Shapes, for contact, for the mass of bodies and for drawing.

They are given in world coordinates of the declared pose, and 2-vectors make them planar. Their
fields take numbers, texts with units and parameters.
"""

from physfw.model.shapes import Box, Capsule, Disc, Plane, Profile, Sphere
from physfw.model.visuals import Mesh, Visual

__all__ = ["Box", "Capsule", "Disc", "Mesh", "Plane", "Profile", "Sphere", "Visual"]
