"""The memory of one run, which Python and the compiled loop share.

A work array is declared with its shape, in terms of `Sizes` or its structure's own fields. An array
without a default is supplied by `simulation.workspace`; its comment gives its shape, unless it has
one entry for each constraint, mode or guard. Matrices are stored by rows.
"""

import math

from physfw.runtime.constants import LANES, SCAN_POINTS
from physfw.runtime.structures import Integers, Reals, structure, zeros

Kernel = int  # the address of a function void(double *inputs, double *out); 0 if there is none


@structure
class Sizes:
    """How many there are of each thing."""

    inputs: int = 0
    sample: int = 0  # the leading inputs that make up a sample; the parameters follow them
    parameters: int = 0
    states: int = 0  # the coordinates, the speeds, other states, and last the ledger's two sums
    coordinates: int = 0
    speeds: int = 0
    physical: int = 0  # the states before those sums, which nothing reads and each run resets
    sensitivities: int = 0  # directions in which the states are differentiated
    integrated: int = 0  # states * (1 + sensitivities)
    modes: int = 0
    constraints: int = 0
    bilateral: int = 0  # the joints and drives; they come before the contacts and frictions
    words: int = 0  # the integers whose bits hold a set of constraints or of speeds
    rows: int = 0  # the most that the cone problem can have; 0 unless friction is coupled
    responses: int = 0  # 3 (rows + 1)
    guards: int = 0
    scanned: int = 0  # the first guards, which are followed along each step
    timed: int = 0  # those and the next, whose times of crossing are known beforehand
    sources: int = 0  # of impulses, other than constraints
    resets: int = 0
    jumps: int = 0  # the states that resets can set
    guard_outputs: int = 0  # the guards, their tolerances, and the phases of waves in them
    outputs: int = 0  # the most that any kernel writes
    events: int = 0  # the capacity of the event log


@structure
class KernelTable:
    """The model's kernels, or their directional derivatives. `assembly` says what each computes."""

    rates: Kernel
    guards: Kernel
    constraint_status: Kernel
    constraint_jacobian: Kernel
    jump: Kernel
    commit: Kernel
    reset: Kernel


@structure
class KernelInputs:
    """The one array that all kernels read, and views of it."""

    x: Reals  # (inputs), with the time first; `dx` and the kernels' own scratch space follow
    dx: Reals  # (inputs): the direction in which the tangent kernels differentiate
    y: Reals  # (states)
    w: Reals  # the algebraic variables
    projecting: Reals  # (1): if 1, the impulse equations correct positions rather than velocities
    at_first_nan: Reals = zeros("inputs")  # where the rates first had no value, for diagnosis
    found_nan: bool  # whether that has happened since the last accepted step
    changed: bool  # whether the event in hand is a change of parameters


@structure
class WideRates:
    """The kernel that evaluates the rates at several stages at once, each in a lane."""

    rates: Kernel  # 0 if the model has none
    x: Reals  # (inputs, LANES), and the kernel's scratch space


@structure
class JacobianProduct:
    """What multiplies a direction by a Jacobian that is not given by its entries; see `banded`."""

    kernel: Kernel  # reads the coefficients, and then the direction; 0 if there is none
    direction: Reals  # (n): a view of those inputs
    random: Reals  # (n): numbers of about 1, the same in every run
    out: Reals  # (n)
    coupled: int  # the rows that are not those of the identity; 0 without a kernel


@structure
class NewtonWorkspace:
    """A system of equations r(u) = 0, reordered so that its Jacobian is banded."""

    kernel: Kernel  # writes the residuals, then the Jacobian's coefficients
    tangent: Kernel  # writes the derivative of the residuals along `KernelInputs.dx`
    linear: bool
    n: int
    first: int  # the place of u among the inputs
    coefficient_count: int
    product: JacobianProduct
    entries: int
    lower: int  # the half bandwidths
    upper: int
    order: Integers  # (n): the unknown at each place of the banded order
    row: Integers  # (entries), in the banded order
    column: Integers  # (entries)
    values: Reals  # (entries): without a product, these are the coefficients
    multiplier: Integers  # (n): 1 for a multiplier, which may be left undetermined
    temperature: Integers  # (n): 1 for an absolute temperature
    out: Reals  # (n + coefficient_count): what the kernel wrote
    band: Reals  # (n, 2 lower + upper + 1): the LU factors
    has_factors: bool
    coefficients: Reals  # (coefficient_count): of the Jacobian that they belong to
    pivot: Integers = zeros("n")  # the row exchanges
    row_end: Integers = zeros("n")  # their envelope: each row is zero from this column on,
    column_end: Integers = zeros("n")  # and each column from this row on
    column_size: Reals = zeros("n")  # its largest entry, after scaling
    scale: Reals = zeros("n")  # of each row
    last_scale: Reals = zeros("n")  # in the iteration before
    lost: Integers = zeros("n")  # 1 for each pivot that was lost in rounding, but a multiplier's
    step: Reals = zeros("n")
    guess: Reals = zeros("n")  # the unknowns before the iteration
    start: Reals = zeros("n")  # and before the step in hand
    right_side: Reals = zeros("n")  # in the banded order
    singular: int  # the place of an unknown that the last factorisation left undetermined, or -1
    was_regular: bool  # whether any factorisation of the last solve determined all unknowns


@structure
class Constraints:
    """The scalar constraints. The first eight arrays are views of the inputs, if it has them."""

    active: Reals  # 1 while its multiplier enforces it
    slip: Reals  # the direction in which a friction slides, of length 1; 0 at rest
    saturated: Reals  # 1 while a friction is at its breakaway force but does not move yet
    rebound: Reals  # the share of its restitution that an impact uses
    preset: Reals = zeros("constraints")  # the force of one that is redundant
    margin: Reals = zeros("constraints")  # by which its force may pass its limit
    preset_impulse: Reals = zeros("constraints")  # see `assembly.impacts` for these two
    drag: Reals = zeros("constraints")
    kind: Integers  # as in `assembly.dae`
    partner: Integers  # the other row of a round friction, and else its own number
    tied: Integers  # 1 for a friction that takes a share of some contact's impulses
    coupled: bool  # whether any friction is tied or round
    massless: Integers  # 1 if it acts on a massless coordinate
    any_massless: bool  # whether the model has massless coordinates at all
    status: Reals = zeros("outputs")  # the last output of the kernel "constraint_status"
    # The rest describes the event in hand.
    target: Reals = zeros("constraints")  # a contact's least velocity after impact; -1 if open
    impacted: Integers = zeros("constraints")
    overruled: Integers = zeros("constraints")  # it cannot be active, as a drive moves it
    was_logged: Reals = zeros("constraints")  # its state before the event, as the log tells it
    was_slip: Reals = zeros("constraints")


@structure
class ConeProblem:
    """The problem of `cones`, whose first n rows are in use, and what `frictional_contact` adds."""

    n: int
    matrix: Reals = zeros("responses", "rows")  # see `cone_laws.slope`
    contact: Integers = zeros("rows")  # 1 for a contact, 0 for a friction
    partner: Integers = zeros("rows")  # the other row of a round friction, or else the row itself
    fixed: Integers = zeros("rows")  # 1 for a contact that is to keep its least force
    force: Reals = zeros("rows")
    motion: Reals = zeros("rows")
    jacobian: Reals = zeros("rows", "rows")
    step: Reals = zeros("rows")
    start: Reals = zeros("rows")  # the forces before that step
    last_stage: Reals = zeros("rows")  # the forces at the last width that was reached
    drift: Reals = zeros("rows")  # the slope of the forces by the width's logarithm
    tangent: Reals = zeros("rows")  # the same at the last stage
    least_force: Reals = zeros("rows")  # the solution, before it is centred
    least_motion: Reals = zeros("rows")
    unprobed: Reals = zeros("responses")  # the responses before a load is changed,
    probed: Reals = zeros("responses")  # and after
    root: Reals = zeros("rows")  # of the mobility, by which a row is scaled
    constraint: Integers = zeros("rows")  # the one that each row stands for
    was_closed: Integers = zeros("rows")
    unit: Reals = zeros("rows")  # of its force, in SI
    motion_unit: Reals = zeros("rows")
    before: Reals = zeros("rows")  # the velocity before an impact
    rebound: Reals = zeros("rows")  # and the least one after it
    last: Reals = zeros("constraints")  # the forces last found, in SI
    verdict: int  # on those forces
    jams: int  # in the event in hand
    stalled: bool  # whether that was caused by steps that have shrunk to nothing


@structure
class Islands:
    """The links between the unknowns of the algebraic equations; see `islands`."""

    unknowns: int
    first: int  # the place among them of the first constraint's multiplier
    links: int
    ends: Integers  # (links, 2)
    ties: int
    tied: Integers  # (ties, 2): a friction, and a contact whose force its limit follows
    part: Integers  # (unknowns): in the event in hand


@structure
class LoadSharing:
    """The pairs of contacts of which one may take a share of the other's force; see `sharing`."""

    pairs: int
    receiver: Integers  # (pairs)
    donor: Integers
    share: Reals  # (pairs): a view of the inputs
    donor_rows: Integers = zeros("rows")  # the donors of one receiver, as rows of the cone problem
    places: Integers = zeros("rows")  # and as pairs
    products: Reals = zeros("rows")  # of their rows of W with the receiver's


@structure
class RankWorkspace:
    """The derivative of the constraints' velocities by the speeds, and what its rank tells."""

    constant: bool = True
    entries: int
    row: Integers  # (entries)
    column: Integers  # (entries)
    threshold: float  # a smaller pivot counts as zero
    matrix: Reals = zeros("constraints", "speeds")  # eliminated in place; zero but for these:
    columns_of: Integers = zeros("constraints", "words")  # each row, as the bits of a set
    rows_of: Integers = zeros("speeds", "words")  # and each column
    column_length: Integers = zeros("speeds")  # the entries in each, before elimination
    listed_rows: Integers = zeros("constraints")  # scratch space for the members of such sets
    listed_columns: Integers = zeros("speeds")
    top_columns: Integers = zeros("speeds")
    pivot: Integers = zeros("constraints")  # the column of each row's pivot
    merit: Reals = zeros("constraints")  # of that row as the next one
    winner: Integers = zeros(2, "constraints")  # node k has the better row of nodes 2k and 2k + 1
    growth: Reals = zeros("constraints")  # the largest multiple of a row that a joint's row holds
    largest: Reals = zeros("constraints")  # a row's largest entry, over that; -1 once selected
    weight: Reals = zeros("constraints")  # of its pivot, for `rank.select_best`
    tier: Integers = zeros("constraints")  # which that goes by first
    priority: Integers = zeros("constraints")  # the order in which constraints are selected
    independent: Integers = zeros("constraints")  # 1 if the active ones leave it free to move
    rank: int  # of the bilateral constraints
    min_pivot: float = math.inf  # their smallest pivot; 0 where they have lost rank
    pivot_at_end: float  # the same at the end of the step in hand, before projection; 0 if unknown
    best_min_pivot: float  # the largest that this has been in the run
    time_to_singular: float = math.inf  # until the smallest pivot vanishes, by extrapolation
    near_singular: bool  # whether the present step is near such a configuration
    halted: int  # a joint's constraint if it has halted in one, and is still near it; or -1


@structure
class ModeState:
    """The discrete variables of the laws."""

    value: Reals  # a view of the inputs
    previous: Reals  # another: the values before a switch whose effects are not yet applied
    kind: Integers
    logged: Integers
    saved: Reals = zeros("modes")  # a copy, while the values are changed on trial
    unfrozen: bool  # whether `rates.evaluate` has so changed them
    before_event: Reals = zeros("modes")
    anticipated: Integers = zeros(
        "modes"
    )  # 1 if it has switched with another, just before its zero


@structure
class Guards:
    """The guards, and the search for their first crossing."""

    mode: Integers  # the mode that it switches, or -1
    increment: Reals  # what its crossing adds to that mode; 0 if the mode flips
    fatal: Integers  # 1 for a requirement, whose crossing ends the run
    peak: Integers  # 1 if it marks the peak of a smooth pulse
    need_algebraic: bool  # whether any depends on the algebraic variables
    offset: Reals = zeros("guards")  # how far below zero the last event has left it
    hysteresis: Reals = zeros("guards")  # added while it stays within the integration error
    arriving: Integers = zeros("guards")  # 1 once well above zero, until it rests or switches
    deferred: Integers = zeros("guards")  # 1 if it is due, but must wait; see `event_sensitivity`
    slope: Reals = zeros("guards")  # in time, at an event of a run with sensitivities
    left: Reals = zeros("guard_outputs")  # at the start of the interval being searched
    right: Reals = zeros("guard_outputs")  # during the event in hand
    times: Reals = zeros(SCAN_POINTS)  # of the points in that interval,
    values: Reals = zeros(SCAN_POINTS, "guard_outputs")  # and the guards at them
    divided_differences: Reals = zeros(SCAN_POINTS)  # of one guard through those points
    trigger: int = -1  # the guard that has caused the event in hand, or -1
    next_time: float = math.inf  # of the next crossing that is known beforehand
    next_guard: int


@structure
class ImpulseSources:
    """What can cause an impact without being a constraint; see `assembly.impacts`."""

    state: Integers  # for a junction the place of its coordinate among the states, and else -1
    impacted: Integers = zeros("sources")  # in the event in hand
    start: Reals = zeros("sources")  # a junction's coordinate before it is moved
    infinite_loss: int = -1  # the last one whose impact has lost an infinite energy in this run


@structure
class ResetState:
    """The resets; see `runtime.resets`."""

    trigger: Integers  # (resets): the mode that sets each off
    tied: Integers  # (resets, modes): 1 where it matters whether the mode switches first
    first_jump: int  # the place among the inputs of what the last resets have added to the states
    jump_tangents: Reals = zeros("sensitivities", "jumps")
    calls: Kernel  # Python's, which gives the modes that resets read from it; 0 if there is none
    fired: Integers = zeros("resets")  # in the event in hand


@structure
class EventLog:
    """The events since Python last emptied the log."""

    count: int
    room: int  # the loop pauses above this count, which leaves space for one more instant
    time: Reals = zeros("events")
    kind: Integers = zeros("events")
    index: Integers = zeros("events")  # of the constraint or the mode
    instants: int  # the event iterations of the whole run, whether they logged anything or not


@structure
class SampleBuffer:
    """The output. It is taken at the `times` given, or if `automatic` all along each step."""

    count: int
    room: int  # the loop pauses above this count, which leaves space for one more step
    automatic: bool
    spacing: float = math.inf  # the longest time between automatic samples
    wanted: int
    times: Reals  # (wanted)
    values: Reals  # (count, sample)
    sensitivities: Reals  # (wanted, sensitivities, states)
    first: Reals = zeros("sample")  # at the start, before any impact


@structure
class Members:
    """The runs of an ensemble, which have the same times and tolerances; see `runtime.ensemble`."""

    count: int
    done: int  # and so the number of the next, or of the one in hand
    inputs: Reals  # (count, inputs): where each starts
    samples: Reals  # (count, wanted, sample)
    log: Reals  # (2 events, 4): the member, and the time, kind and index as in `EventLog`
    logged: int  # by the last command
    implicit: bool  # whether they take implicit steps from the start
    first_step: float  # each goes on with the last one's step size, up to this; 0 to guess afresh


@structure
class SensitivityState:
    """What forward sensitivities need besides their place in `Step.y`."""

    seeds: Reals = zeros("sensitivities", "parameters")  # each direction's part in the parameters
    event_shift: Reals = zeros("sensitivities")  # the derivative of the time of the event in hand
    directions: int  # for the command TANGENTS: the rows of `table`
    table: Reals  # (directions, inputs + states): a direction, then the rates' derivative along it


@structure
class Step:
    """The step from (t0, y0) to (t, y). Its vectors hold the states, then each sensitivity."""

    t0: float
    t: float
    y0: Reals = zeros("integrated")
    y: Reals = zeros("integrated")
    start_rates: Reals = zeros("integrated")
    end_rates: Reals = zeros("integrated")
    error: Reals = zeros("integrated")  # the stepper's estimate, kept for diagnosis
    scratch: Reals = zeros("integrated")
    stepper: int  # the one that has taken it
    polynomial: Reals = zeros(9, "integrated")  # the dense output; see `steppers.interface`
    degree: int  # of that polynomial; 0 until it is computed


@structure
class StepControl:
    """What is asked of the run, and how far it has come."""

    t_end: float
    rtol: float
    atol: float
    max_step: float = math.inf
    stop_latch: int = -1  # the mode that ends the run when it turns on, or -1
    h: float  # the size to try next; 0 to have it guessed
    steps: int  # accepted so far
    work: int  # evaluations of the model since Python's call, roughly
    budget: int  # the loop pauses at this much work, so that Python can see Ctrl-C


@structure
class Stiffness:
    """The evidence on which the stepper is chosen; see `steppers.interface`."""

    score: int  # rises with explicit steps that stability has limited, and falls with others
    limit: int  # above it the implicit method takes over,
    payoff: float  # provided that enough steps remain to bring it up to this
    prepared: bool  # whether it can in this run; if not, the loop returns STIFF instead
    implicit: bool  # whether it is in use
    credit: float  # the work that it has saved of late, in its own steps; infinite to keep it
    has_paid: bool  # whether that has reached its bound since it took over
    failures: int  # the times in a row that it has not
    dissipative: bool  # whether the model can have a fast decay at all
    slow_iterations: int  # steps of collocation that its iteration has limited
    decay: int  # positive while a fast decay limits DOP853's steps


@structure
class Dop853State:
    """The tableau, in Hairer's notation, and the stages."""

    A: Reals  # (16, 16); row 12 holds the weights, and the last three serve the dense output
    C: Reals  # (16)
    E5: Reals  # (13): the weights of the two error estimates
    E3: Reals
    D: Reals  # (4, 16): those of the dense output's last four terms
    K: Reals = zeros(16, "integrated")  # the rates at the stages
    stage: Reals = zeros("integrated")  # the states at the last stage before the end
    error3: Reals = zeros("integrated")
    stiff: bool  # whether stability has limited the last step,
    decaying: bool  # and whether a fast decay has


@structure
class LobattoState:
    """The collocation rule and the stages. A lane is a node other than the first."""

    kinematics: Kernel  # like `WideRates.rates`, for the coordinates alone; 0 unless they need it
    rule: Reals  # (LANES + 2, LANES); see `simulation.tableaus.lobatto` for these three
    error_weights: Reals  # (2, LANES)
    dense_weights: Reals  # (LANES + 1, LANES)
    slopes: Reals = zeros("states", LANES)  # what the kernel wrote
    sources: Integers  # (states): the address of the lanes that hold each state's slopes
    differences: Reals = zeros(LANES, "states")  # the slopes less those at the first node
    scale: Reals = zeros("states")  # the reciprocal of each state's tolerance


@structure
class SparseJacobian:
    """The Jacobian of the rates and the LU factors that go with it; see `steppers.linear`.

    Its entries are stored by rows, with room for the fill, each in the order of elimination.
    """

    kernel: Kernel  # writes the derivatives of the rates' terms, along a direction in each lane
    lanes: int
    x: Reals  # (inputs, lanes), then the directions, and the kernel's scratch space
    out: Reals  # (terms, lanes): what it wrote
    colours: int
    colour: Integers  # (states): of each column
    first_slope: Integers  # (calls + 1): where the slopes from each call begin in the next two
    source: Integers  # (slopes): the place of each in `out`,
    target: Integers  # and the entry to which it adds
    order: Integers  # (states): of elimination
    start: Integers  # (states + 1): the first entry of each row
    diagonal: Integers  # (states): its diagonal entry
    column: Integers  # (entries)
    values: Reals  # (entries)
    factors: Reals  # (entries, LANES), with the reciprocals of the pivots
    row: Reals = zeros("states", LANES)  # the one being eliminated
    direction: Reals = zeros("states")  # that J is applied to,
    product: Reals = zeros("states")  # and the outcome


@structure
class RadauState:
    """The coefficients and the stages. A lane is a node or the probe, in the order of time."""

    nodes: Reals  # (LANES); see `simulation.implicit.radau` for these eight
    derivative: Reals  # (LANES, LANES)
    eigenvalues: Reals  # (LANES)
    to_eigenvectors: Reals  # (LANES, LANES)
    from_eigenvectors: Reals  # (LANES, LANES)
    error_weights: Reals  # (LANES)
    extrapolation: Reals  # (EXTRAPOLATION_DEGREE, LANES)
    dense_weights: Reals  # (LANES, LANES)
    dither: Reals  # (integrated, LANES): random numbers of about 1, the same in every run
    jacobian: SparseJacobian
    stages: Reals = zeros("integrated", LANES)  # less the states at the start of the step
    slopes: Reals = zeros("integrated", LANES)  # the rates at them
    residual: Reals = zeros("integrated", LANES)  # of the collocation equations,
    last_residual: Reals = zeros("integrated", LANES)  # and the same one iteration before
    change: Reals = zeros("integrated", LANES)  # a right side, and then its solution
    stage: Reals = zeros("integrated")  # the states at one stage,
    stage_rates: Reals = zeros("integrated")  # and their rates
    lanes: Reals = zeros(LANES)  # a vector that is read or written lane by lane
    prediction: Reals = zeros(LANES, LANES)  # the matrix from one step's stages to the next's
    scale: Reals = zeros("integrated")  # the reciprocal of each state's tolerance
    noise: Reals = zeros("integrated")  # the part of that tolerance which is due to rounding
    last_h: float  # of the step that the stages belong to
    next_step: int  # the count of steps at which they may be extrapolated, or -1
    work: float  # of the last attempt, in evaluations of the rates; its parts follow
    iteration_work: float
    jacobian_work: float
    factor_work: float


@structure
class ExternalState:
    """What the loop needs of a stepper that Python drives; see `simulation.external`."""

    fit: Kernel  # writes the step's polynomial
    allowed_drift: float  # from the constraints, in event tolerances, before it is projected away


@structure
class RunState:
    """All that the loop knows."""

    n: Sizes
    status: int
    culprit: int
    out: Reals = zeros("outputs")  # scratch space for the output of any kernel
    kernels: KernelTable
    tangents: KernelTable
    inputs: KernelInputs
    wide: WideRates
    algebraic: NewtonWorkspace
    impulses: NewtonWorkspace
    constraints: Constraints
    jacobian: RankWorkspace
    cones: ConeProblem
    islands: Islands
    sharing: LoadSharing
    modes: ModeState
    guards: Guards
    sources: ImpulseSources
    resets: ResetState
    log: EventLog
    samples: SampleBuffer
    members: Members
    sensitivities: SensitivityState
    step: Step
    control: StepControl
    stiffness: Stiffness
    dop853: Dop853State
    lobatto: LobattoState
    radau: RadauState
    external: ExternalState
