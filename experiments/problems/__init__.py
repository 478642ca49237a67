"""Problems with known answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jais import Estimate


@dataclass(frozen=True)
class Case:
    """`solve(key, **limits)` estimates `truth`, which is itself known to within `truth_error`.

    `rtol` is a tolerance that a run can meet well within its budget, or None if the function takes none.
    Errors are relative, unless the truth is a logarithm or zero.
    """

    name: str
    solve: Callable[..., Estimate]
    truth: Any
    budget: int
    rtol: float | None = None
    relative: bool = True
    truth_error: float = 0.0
