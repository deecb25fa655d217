"""Earlier copies of each joint's estimate, to go back to if what it has since learnt is wrong."""

import numpy as np

from ....arrays import Array, Mask
from ....storage.stateful import Stateful
from .model import DriveModel

BACKUP_PERIOD_S = 0.4
OLDER = 0
NEWER = 1


class Backup(Stateful):
    """There are two copies. A fault takes time to show, so only the older one is relied on."""

    SAVED = ("_means", "_covariances", "_age_s")

    def __init__(self, model: DriveModel) -> None:
        mean, covariance = model.estimator.moments()
        self._means: Array = np.array([mean, mean])
        self._covariances: Array = np.array([covariance, covariance])
        self._age_s = 0.0

    def is_due_after(self, seconds: float) -> bool:
        """Let this time pass, and say whether to `take` a copy."""
        self._age_s += seconds
        return self._age_s > BACKUP_PERIOD_S

    def take(self, model: DriveModel, is_sound: Mask) -> None:
        """Copy the joints whose estimate is under no suspicion."""
        for copies, present in ((self._means, model.mean), (self._covariances, model.covariance)):
            copies[OLDER, is_sound] = copies[NEWER, is_sound]
            copies[NEWER, is_sound] = present[is_sound]
        self._age_s = 0.0

    def go_back(self, model: DriveModel, k: int) -> None:
        """Give joint k its older copy, and drop the newer."""
        self._means[NEWER, k] = self._means[OLDER, k]
        self._covariances[NEWER, k] = self._covariances[OLDER, k]
        model.restore_output(k, self._means[OLDER, k], self._covariances[OLDER, k])
