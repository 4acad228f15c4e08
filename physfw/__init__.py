"""Declarative multibody and multi-physics models, run as native code.

These names, and those of `physfw.terms`, `physfw.fields` and `physfw.testing`, are the public ones.
"""

from physfw.components.bodies import Body, Particle
from physfw.components.drives import Force, Motion, Motor, Torque
from physfw.components.joints import Prismatic, Revolute, Rod, Slot, Spherical, Universal, Weld
from physfw.components.line import (
    Damper,
    Friction,
    Gear,
    Inertia,
    Junction,
    Mass,
    Spring,
    Stop,
    ViscousClutch,
)
from physfw.components.logic import Crossing, Latch
from physfw.errors import ModelError, PhysfwError, SolverError
from physfw.model.component import Component
from physfw.model.fields import field
from physfw.model.loading import load
from physfw.model.model import Model
from physfw.model.signals import Table, pulse, step
from physfw.model.symbols import quantity, rate, t
from physfw.native.system import System
from physfw.solvers.result import IndeterminateWarning, Result, State
from physfw.solvers.run import Event
from physfw.solvers.simulation import simulate
