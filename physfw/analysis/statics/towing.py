"""The steady motion in which drives tow the whole model along one of its symmetries.

cyclic.py judges by the stiffness at the start which motions keep the forces as they are. That
misleads far from the steady pose: a mass on a slack sling seems free to stay behind its hub. A
symmetry holds at every pose, so its speeds can be known before the pose is.
"""

from physfw.analysis.statics.balance import regularized_mass
from physfw.analysis.statics.cyclic import SpeedField
from physfw.analysis.statics.matrices import assemble, shortest
from physfw.analysis.statics.steady import SteadySolver
from physfw.analysis.statics.symmetries import Symmetries
from physfw.analysis.statics.tolerances import SIGNIFICANT
from physfw.arrays import FloatArray
from physfw.numerics.rank import RowBasis


class TowedSolver(SteadySolver):
    """Finds the pose at those speeds. What the drives leave open keeps its declared momentum."""

    def _field_at(self, pose: FloatArray) -> SpeedField:
        balance, running = self.balance, self.balance.running
        symmetries = Symmetries(balance, pose, pace=1.0)
        speeds = symmetries.speeds(pose)
        drives = RowBasis(balance.G(pose)[running] @ speeds, SIGNIFICANT)
        shares = drives.least_squares(-self._imposed(pose)[running])
        free = speeds @ drives.null_space
        momenta = free.T @ assemble([regularized_mass(balance, pose)], (len(free),) * 2, False)
        lacking = self._declared(pose[balance.parameters]) - speeds @ shares
        shares = shares + drives.null_space @ shortest(momenta @ free, momenta @ lacking)
        return SpeedField(speeds @ shares, list(symmetries.rates(pose) @ shares))
