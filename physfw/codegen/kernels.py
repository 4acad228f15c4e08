"""The kernels of a model as machine code. Each set is compiled when it is first needed."""

from physfw.assembly.closed_form import closed_form_rates
from physfw.assembly.explicit import ExplicitForm, memoized
from physfw.assembly.newton import JacobianProduct
from physfw.codegen.jit import Kernels
from physfw.codegen.reference import ReferenceKernels
from physfw.codegen.stages import UNSTAGED, staging
from physfw.ir.passes import reachable

WIDEST = 60_000  # operations; eight lanes of a larger kernel no longer fit the processor's cache
STATE = "time", "y", "modes", "p", "atol"  # the inputs that stay while the unknowns are solved for


@memoized
def runs_in_lanes(explicit: ExplicitForm) -> bool:
    """Whether the rates can be evaluated for several stages at once, as collocation does."""
    operations = reachable([*explicit.kernels["rates"], *explicit.kernels["algebraic"]])
    return len(operations) <= WIDEST and bool(closed_form_rates(explicit))


@memoized
def compile_kernels(explicit: ExplicitForm, reference: bool) -> Kernels | ReferenceKernels:
    """All kernels, as machine code or else, for `reference`, as Python functions."""
    if reference:
        return ReferenceKernels(explicit.kernels, explicit.index)
    # Beside the wide kernel those of a plain ODE are seldom called, and not worth optimising. With
    # unknowns a step calls them all in turn, and their quick code would overflow the cache.
    quick = not explicit.unknowns if runs_in_lanes(explicit) else None
    state = {leaf: explicit.index[leaf] for group in STATE for leaf in explicit.groups[group]}
    stages = staging(explicit.kernels, state) if explicit.unknowns else UNSTAGED
    return Kernels(explicit.kernels, explicit.index, quick=quick, staging=stages)


@memoized
def compile_product(
    explicit: ExplicitForm, product: JacobianProduct, reference: bool
) -> Kernels | ReferenceKernels:
    """The kernel "product" of one of its systems of equations, which has inputs of its own."""
    place = {leaf: i for i, leaf in enumerate(product.inputs)}
    return (ReferenceKernels if reference else Kernels)({"product": product.values}, place)


@memoized
def compile_tangents(explicit: ExplicitForm, reference: bool) -> Kernels | ReferenceKernels:
    """The directional derivatives of the kernels, without Jacobians and tolerances."""
    counts = {name: len(explicit.kernels[name]) for name in ("rates", "jump", "commit", "reset")}
    counts["guards"] = len(explicit.guards)
    counts["algebraic"] = len(explicit.unknowns)
    counts["impulse"] = len(explicit.groups["impulses"])
    tangents = {name: explicit.tangent(explicit.kernels[name][:n]) for name, n in counts.items()}
    return (ReferenceKernels if reference else Kernels)(tangents, explicit.index)


@memoized
def compile_wide_rates(explicit: ExplicitForm, lanes: int) -> Kernels:
    """The kernel of the rates, for several sets of inputs at once.

    If there are quaternions, whose rates are no speeds, "kinematics" gives the coordinates' alone.
    """
    place = {leaf: i for i, leaf in enumerate(explicit.inputs)}  # its array holds no tangents
    kernels = {"rates": closed_form_rates(explicit)}
    if any(speed.q is None for speed in explicit.dae.speeds):
        kernels["kinematics"] = kernels["rates"][: len(explicit.dae.coordinates)]
    return Kernels(kernels, place, lanes, quick=False if explicit.unknowns else None)
