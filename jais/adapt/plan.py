"""How a budget is shared between rounds of adaptation and groups of the estimate."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jais.adapt import tuning
from jais.core.noise import Noise
from jais.core.protocols import Estimator
from jais.core.sobol import JitteredSobol
from jais.core.stages import Stage


class Plan(NamedTuple):
    """Learning takes at most `learning_share` of the budget, and leaves the rest to estimation.

    Attributes:
        round_size: Draws in a round of learning.
        group_size: Draws in a step of estimation, which is one set of Sobol points.
    """

    budget: int
    round_size: int
    group_size: int
    learning_share: float = tuning.LEARNING_SHARE

    @classmethod
    def of(cls, budget: int, dim: int, rtol: Any = None) -> "Plan":
        ample = min(max(tuning.AMPLE_ROUND, tuning.ROUND_PER_DIM * dim), tuning.ROUND_NUMBERS / dim)
        least = min(budget / tuning.ROUNDS_IN_SMALL_BUDGET, tuning.SMALL_ROUND)
        round_size = max(min(budget / tuning.ROUNDS_IN_BUDGET, ample), least)
        largest = min(tuning.MAX_GROUP, max(tuning.GROUP_NUMBERS / dim, tuning.MIN_CAPPED_GROUP))
        group_size = min(budget / tuning.GROUPS_IN_BUDGET, largest)
        if rtol is not None:
            low, high = tuning.GROUP_TO_TOLERANCE
            group_size = min(group_size, max(budget / tuning.GROUPS_TO_TOLERANCE, low), high)
            if not isinstance(rtol, jax.core.Tracer) and np.min(np.asarray(rtol)) >= tuning.LOOSE_RTOL:
                enough = tuning.SMALL_ROUND * dim**2
                round_size, group_size = min(round_size, enough), min(group_size, enough, low)
        return cls(budget, power_of_two(round_size), power_of_two(group_size))

    @classmethod
    def for_tail_draws(cls, budget: int, dim: int) -> "Plan":
        plan = cls.of(budget, dim)
        if plan.round_size < tuning.AMPLE_TAIL_PER_DIM * dim:
            return plan
        group_size = power_of_two(min(budget / tuning.AMPLE_GROUPS, tuning.MAX_GROUP))
        return cls(budget, plan.round_size // 2, group_size, tuning.AMPLE_LEARNING_SHARE)

    @property
    def max_rounds(self) -> int:
        return min(int(self.budget * self.learning_share) // self.round_size, tuning.MAX_ROUNDS)

    @property
    def num_kept_groups(self) -> int:
        """The fewest that are left after all the rounds."""
        return (self.budget - self.max_rounds * self.round_size) // self.group_size

    def room_for_groups(self, dim: int) -> int:
        """For an estimate that keeps its draws, whose number must be fixed before learning begins."""
        most = (self.budget - self.round_size) // self.group_size
        return max(min(most, tuning.KEPT_NUMBERS // (self.group_size * dim)), self.num_kept_groups)

    def rounds(self, adapter: Any, noise: Noise | None = None) -> Stage:
        return Stage(adapter, noise or self._sobol, self.round_size, self.max_rounds * self.round_size)

    def groups(self, estimator: Estimator, noise: Noise | None = None) -> Stage:
        return Stage(estimator, noise or self._sobol, self.group_size, self.budget, min_steps=tuning.MIN_GROUPS_TO_STOP)

    @property
    def _sobol(self) -> JitteredSobol:
        return JitteredSobol(self.group_size)


def power_of_two(limit: float) -> int:
    """The largest that is within the limit."""
    return 1 << (int(limit).bit_length() - 1)
