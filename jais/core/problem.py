"""What is to be estimated."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from jax import Array
from jax.typing import ArrayLike

PointFunction: TypeAlias = Callable[[Array], ArrayLike]


@dataclass(frozen=True, eq=False)
class Problem:
    """The expectation of `integrand` under the density `exp(log_density)`.

    Each function takes one point, and may close over traced values.

    Attributes:
        log_density: Log of the target p; `-inf` outside its support.
        integrand: h, a scalar or an array. Without one, the estimate is the target's mass.
        normalized: True estimates ∫ h p as it stands. False estimates ∫ h p / ∫ p, for a density
            that is known up to a constant.
        score: For an integrand that is zero almost everywhere: a function that rises towards the region
            that matters, and is at least 0 inside it. Samplers climb it until draws land there.
        bound: A known bound on |h|. A NaN is then no fault where its weight is too small to matter.
    """

    log_density: PointFunction
    integrand: PointFunction | None = None
    normalized: bool = True
    _: KW_ONLY
    score: PointFunction | None = None
    bound: float | None = None

    def __post_init__(self) -> None:
        for name in ("log_density", "integrand", "score"):
            function = getattr(self, name)
            if not callable(function) and (function is not None or name == "log_density"):
                raise ValueError(f"{name} must be a function of one point, got {type(function).__name__}")

    @property
    def self_normalized(self) -> bool:
        """Whether the estimate is a ratio of two integrals."""
        return not self.normalized and self.integrand is not None
