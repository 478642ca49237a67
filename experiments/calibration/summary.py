"""What repeated runs say of an estimator and its error bars."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import jais
from experiments.tools import geometric_mean, rms


class Summary(NamedTuple):
    """Over replications. A silent miss is `ok` with the truth outside its 99.9% interval."""

    rmse: float
    coverage: float
    flagged: float
    silent_misses: float
    count: int

    @classmethod
    def of(cls, runs: jais.Estimate, truth: Any, *, relative: bool = True, truth_error: float = 0.0) -> "Summary":
        """The RMSE is of all runs, and the coverage of those that are `ok`."""
        errors, ok = np.asarray(runs.value, float) - truth, np.asarray(runs.ok)
        scale = np.hypot(np.asarray(runs.std_error, float), truth_error)
        chances = 2 * stats.t.sf(np.abs(errors) / scale, runs.degrees_of_freedom)
        coverage = np.mean(chances[ok] > 0.05) if ok.any() else np.nan
        rmse = rms(errors / np.abs(truth) if relative else errors)
        return cls(rmse, float(coverage), float(np.mean(~ok)), float(np.mean(ok & (chances < 1e-3))), ok.size)

    @classmethod
    def pooled(cls, many: Sequence["Summary"]) -> "Summary":
        """The geometric mean of the errors, and the shares over all runs."""
        rmse, coverage, flagged, silent, count = np.array(many).T
        trusted = count * (1 - flagged)
        covered = np.nansum(coverage * trusted) / trusted.sum() if trusted.any() else np.nan
        return cls(
            geometric_mean(rmse),
            covered,
            *(count @ share / count.sum() for share in (flagged, silent)),
            int(count.sum()),
        )

    @property
    def calibrated(self) -> bool:
        """Coverage within three standard errors of 95%, with few flags and few silent misses."""
        slack = 3 * (0.05 * 0.95 / self.count) ** 0.5
        return (
            abs(self.coverage - 0.95) <= slack and self.flagged < 0.05 and self.silent_misses < 0.005 + 1 / self.count
        )
