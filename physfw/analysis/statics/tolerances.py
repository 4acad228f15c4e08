"""The levels of error that all of statics shares. Each is a share of the size of what it judges."""

# A residual is at rounding level within ten units in the last place of the sum of its terms.
ROUNDING = 2e-15
# A sum of products, such as an entry of a matrix product, has cancelled if less than this is left.
CANCELLED = 1e-14
# The error of what a well-conditioned linear solve gives: a few hundred units in the last place.
SOLVE_NOISE = 1e-13
# The same after several solves in a row, or after an elimination that multiplies their errors.
COMPOUND_NOISE = 1e-12
# Newton's method converges quadratically, so after a step this short only rounding error is left.
CONVERGED = 1e-11
# The error of what is then derived from that solution, such as a force or an eigenvalue.
DERIVED_ERROR = 1e-10
# A difference above this is real. The two digits over CONVERGED allow for poor conditioning.
SIGNIFICANT = 1e-9
# An estimate of an error gives only its order of magnitude, and is multiplied by this.
MARGIN = 10
# Added to a size that may be zero, so that one can divide by it.
TINY = 1e-300
