"""Property tests of physical invariants: `check_model(model)` is a whole test."""

from physfw.testing.accelerations import check_accelerations
from physfw.testing.checks import (
    InvariantError,
    NotApplicable,
    check_constraints,
    check_energy,
    check_entropy,
    check_mass_matrix,
    check_passivity,
)
from physfw.testing.frames import check_frame_invariance
from physfw.testing.momentum import check_momentum
from physfw.testing.random_models import mechanisms, networks, thermal_networks
from physfw.testing.reactions import check_reactions
from physfw.testing.report import check_model
from physfw.testing.reversal import check_time_reversal
from physfw.testing.strategies import parameters, states
from physfw.testing.units import check_dimensions

__all__ = [
    "InvariantError",
    "NotApplicable",
    "check_accelerations",
    "check_constraints",
    "check_dimensions",
    "check_energy",
    "check_entropy",
    "check_frame_invariance",
    "check_mass_matrix",
    "check_model",
    "check_momentum",
    "check_passivity",
    "check_reactions",
    "check_time_reversal",
    "mechanisms",
    "networks",
    "parameters",
    "states",
    "thermal_networks",
]
