"""From a model to a system that is known to be able to start."""

from physfw.errors import ModelError
from physfw.importing import collector_paused
from physfw.model.model import Declaration, Model
from physfw.simulation.diagnostics import check_determined
from physfw.simulation.system import System, declared_inputs


@collector_paused()
def compile_model(declaration: Declaration) -> System:
    """Assemble a model, and check that its equations determine its motion."""
    system = System(declaration)
    signals = {x.name for usage in declaration.unit_checks.usages for x in usage.value.free_symbols}
    for name in sorted(signals & declaration.units.keys()):
        system.dae.output(name)  # names an algebraic loop now, even one that moves nothing
    check_determined(system, declared_inputs(system))
    return system


def compiled(system: Model | System) -> System:
    """What every analysis does first with the model that it is given."""
    if isinstance(system, Model):
        return system.compile()
    if not isinstance(system, System):
        raise ModelError(f"Give a Model or a compiled System, not {system!r}; see pf.load.")
    return system
