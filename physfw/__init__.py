"""Declarative multibody and multi-physics models, run as native code.

These names are public, and those of the modules `shapes`, `terms`, `fields` and `testing`.
"""

import typing as _typing
from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from physfw.importing import collector_paused as _collector_paused

with _collector_paused(for_good=True):
    from physfw.analysis.ensembles import ensemble
    from physfw.analysis.fitting import FitWarning, fit
    from physfw.analysis.periodic.floquet import floquet, stability_chart
    from physfw.analysis.periodic.orbit import periodic_orbit
    from physfw.analysis.photometry import drive_time, exposure
    from physfw.analysis.sensitivity import sensitivities
    from physfw.analysis.statics.branches import buckling_load, continuation
    from physfw.analysis.statics.equilibrium import equilibrium
    from physfw.analysis.statics.linear import linearize, modes
    from physfw.analysis.statics.response import frequency_response
    from physfw.analysis.sweeping import sweep
    from physfw.components.beam import ElasticBeam
    from physfw.components.bodies import Body, Particle
    from physfw.components.callback import Callback
    from physfw.components.conduction import ConductingRod
    from physfw.components.contact.rolling import KnifeEdge, Rolling
    from physfw.components.contact.surface_contact import SurfaceContact
    from physfw.components.control import PID, Noise, Sample
    from physfw.components.drives import Force, Motion, Motor, Torque
    from physfw.components.electric import (
        Capacitor,
        CurrentSource,
        DCMachine,
        Inductor,
        Resistor,
        Terminal,
        VoltageSource,
    )
    from physfw.components.enclosure import Enclosure
    from physfw.components.filters import Delay, LinearSystem
    from physfw.components.heat import (
        Conductor,
        Convection,
        HeatCapacity,
        HeatSource,
        RadiatingSurface,
        Temperature,
    )
    from physfw.components.joints import Prismatic, Revolute, Rod, Slot, Spherical, Universal, Weld
    from physfw.components.line import (
        Damper,
        Friction,
        Gear,
        Spring,
        Stop,
        ViscousClutch,
    )
    from physfw.components.logic import Crossing, Latch
    from physfw.components.magnets import Coil, Magnet
    from physfw.components.moving_string import MovingString
    from physfw.components.nodes import Inertia, Junction, Mass
    from physfw.components.shaft import ElasticShaft
    from physfw.components.switches import Diode, ExponentialDiode, IdealSwitch
    from physfw.components.view_factors import view_factors
    from physfw.errors import ModelError, PhysfwError, SolverError
    from physfw.io.csv import read_data
    from physfw.io.model_files import load
    from physfw.io.urdf import read_urdf
    from physfw.model.component import Component
    from physfw.model.fields import field
    from physfw.model.model import Model
    from physfw.model.signals import Table, pulse, step
    from physfw.model.symbols import quantity, rate, t
    from physfw.plotting.graph import draw_graph
    from physfw.simulation.record import Event
    from physfw.simulation.result import Result
    from physfw.simulation.samples import IndeterminateWarning, State
    from physfw.simulation.saved import read_result
    from physfw.simulation.simulate import simulate
    from physfw.simulation.stepping import Simulation
    from physfw.simulation.system import System
    from physfw.symbolic.lagrange import derive

__all__ = [
    "PID",
    "Body",
    "Callback",
    "Capacitor",
    "Coil",
    "Component",
    "ConductingRod",
    "Conductor",
    "Convection",
    "Crossing",
    "CurrentSource",
    "DCMachine",
    "Damper",
    "Delay",
    "Diode",
    "ElasticBeam",
    "ElasticShaft",
    "Enclosure",
    "Event",
    "ExponentialDiode",
    "FitWarning",
    "Force",
    "Friction",
    "Gear",
    "HeatCapacity",
    "HeatSource",
    "IdealSwitch",
    "IndeterminateWarning",
    "Inductor",
    "Inertia",
    "Junction",
    "KnifeEdge",
    "Latch",
    "LinearSystem",
    "Magnet",
    "Mass",
    "Model",
    "ModelError",
    "Motion",
    "Motor",
    "MovingString",
    "Noise",
    "Particle",
    "PhysfwError",
    "Prismatic",
    "RadiatingSurface",
    "Resistor",
    "Result",
    "Revolute",
    "Rod",
    "Rolling",
    "Sample",
    "Simulation",
    "Slot",
    "SolverError",
    "Spherical",
    "Spring",
    "State",
    "Stop",
    "SurfaceContact",
    "System",
    "Table",
    "Temperature",
    "Terminal",
    "Torque",
    "Universal",
    "ViscousClutch",
    "VoltageSource",
    "Weld",
    "buckling_load",
    "continuation",
    "derive",
    "draw_graph",
    "drive_time",
    "ensemble",
    "equilibrium",
    "exposure",
    "field",
    "fit",
    "floquet",
    "frequency_response",
    "linearize",
    "load",
    "modes",
    "periodic_orbit",
    "pulse",
    "quantity",
    "rate",
    "read_data",
    "read_result",
    "read_urdf",
    "sensitivities",
    "simulate",
    "stability_chart",
    "step",
    "sweep",
    "t",
    "view_factors",
]


_MODULES = ("fields", "shapes", "terms", "testing")


def __dir__() -> list[str]:
    return sorted({*globals(), *_MODULES})


def _public_module(name: str) -> _ModuleType:
    """One of the other public modules, which are imported when they are first used."""
    if name not in _MODULES:
        raise AttributeError(f"module 'physfw' has no attribute {name!r}", name=name)
    return _import_module(f"physfw.{name}")


# A type checker that saw `__getattr__` would let any misspelt name pass.
if _typing.TYPE_CHECKING:
    from physfw import fields as fields
    from physfw import shapes as shapes
    from physfw import terms as terms
    from physfw import testing as testing
else:
    __getattr__ = _public_module
