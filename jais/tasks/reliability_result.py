"""The result of `reliability`. All but the probability and its index is worked out on the host."""

from typing import Any

import jax
import numpy as np
from jax import Array

from jais.core.backend import (
    default_float,
    instant,
    limits,
    log_ndtr,
    ndtri,
    on_numpy,
    stop_gradient,
    to_device,
    to_host,
    xp,
)
from jais.core.checks import Numbers
from jais.core.compiling import portable
from jais.core.estimate import Estimate, handed_over
from jais.core.loops import judged
from jais.core.pytree import Pytree, take
from jais.core.status import Status, first_status
from jais.distributions.base import mapped
from jais.distributions.marginals import Marginals, is_coordinatewise, layout_of
from jais.estimators.accumulator import MIN_ESS
from jais.estimators.derivatives import moment_scores
from jais.tasks.failures import Failures, Hits, NoFailures

_MAX_PRINTED = 4


class Reliability(Pytree):
    """A probability of failure and its causes. It prints as a report.

    What has a value for each input comes in the form of a point: a vector, or a dict if the inputs have names.
    Under `jit` read `probability` and `index` alone; the rest can be read once the result has left it.

    Attributes:
        probability: P(g <= 0).
        inputs: Their distribution.
    """

    probability: Estimate
    inputs: Any
    failures: Failures

    @property
    def index(self) -> Estimate:
        """The reliability index, −Φ⁻¹(probability)."""
        return handed_over(_index(self.probability, self.failures.rare, self.failures.sign))

    @property
    def design_points(self) -> list[Any]:
        """The most likely point of each failure region, in physical units, the largest region first."""
        return [self._formed(point) for point in self.physical(self.hits().design_points)]

    @property
    def shares(self) -> Estimate:
        """Of the probability, for each design point. A region with under a thousandth is left out."""
        return self._shares(self.hits())

    @property
    def importance(self) -> Any:
        """Each input's share of the squared normal scores at the design points, weighted by the regions' shares."""
        return self._formed(self.flat_importance)

    @property
    def flat_importance(self) -> np.ndarray:
        """The same as a vector, in the order of `names`."""
        return self._importance(self.hits())

    @property
    def mean_derivatives(self) -> Any:
        """An `Estimate` of the probability's derivative in each input's mean, at a fixed standard deviation.

        It is NaN for an input that is discrete, or has no variance.
        """
        return self._formed_derivatives(0)

    @property
    def spread_derivatives(self) -> Any:
        """Likewise in each input's standard deviation, at a fixed mean."""
        return self._formed_derivatives(1)

    def exceedance(self, levels: Numbers) -> Estimate:
        """P(g <= level) for each level, from the bulk to about a thousandth of the probability of failure."""
        levels, (_, logs, margins) = np.asarray(levels, float), self.failures.draws()
        if np.isnan(levels).any():
            raise ValueError("levels must not be NaN")
        sums = np.empty((2, len(logs), levels.size))
        for group, order in enumerate(np.argsort(margins, axis=1)):
            totals = np.logaddexp.accumulate(np.outer([1, 2], np.append(-np.inf, logs[group, order])), axis=1)
            sums[:, group] = totals[:, np.searchsorted(margins[group, order], levels.ravel(), side="right")]
        scale = np.nan_to_num(sums[0].max(axis=0, initial=-np.inf), neginf=0.0)
        means, squares = np.exp(sums[0] - scale), np.exp(sums[1] - 2 * scale)
        ess = means.sum(axis=0) ** 2 / np.maximum(squares.sum(axis=0), 1e-300)
        # Where the draws thin out, the next one above a level stands for mass that they may have missed under it.
        order = np.argsort(margins.ravel())
        places = np.searchsorted(margins.ravel()[order], levels.ravel(), side="right")
        following = np.append(logs.ravel()[order], -np.inf)[places]
        unseen = np.exp(np.minimum(following - scale, 700)) / len(means) * (levels.ravel() > 0)
        errors = np.where(ess > 0, np.hypot(means.std(axis=0, ddof=1) / len(means) ** 0.5, unseen), np.inf)
        cases = (ess == 0, Status.NO_HITS), (ess < MIN_ESS, Status.LOW_ESS)
        status = instant(first_status)(*cases, otherwise=self.probability.status)
        parts = means.mean(axis=0), errors, scale - np.log(logs.shape[1]), ess, status
        return self._estimate(*(np.reshape(part, levels.shape) for part in parts))

    def hits(self) -> Hits:
        """The draws of failure, in standard normal space, with their weights and regions."""
        return self.failures.hits()

    def physical(self, noise: Numbers) -> np.ndarray:
        """The inputs' values, a row for each point of standard normal space."""
        noise = np.asarray(noise, float)
        return mapped(self.inputs, "transform", noise).reshape(len(noise), self.inputs.dim)

    @property
    def names(self) -> list[str]:
        """Of the coordinates of a point."""
        indices = self._formed(np.arange(self.inputs.dim))
        named = indices.items() if isinstance(indices, dict) else [("x", indices)]
        return [f"{name}[{i}]" if np.ndim(part) else str(name) for name, part in named for i in range(np.size(part))]

    def judged(self, rtol: Array) -> tuple[Array, "Reliability"]:
        """For the driver: whether the probability meets a tolerance."""
        enough, probability = judged(self.probability, rtol)
        return enough, self.replace(probability=probability)

    def handed_over(self) -> "Reliability":
        """For the driver. The report reads the inputs and the draws on the host, where nothing is rounded."""
        return self.replace(probability=handed_over(self.probability))

    def __repr__(self) -> str:
        return f"Reliability(probability={self.probability})"

    def __str__(self) -> str:
        lines = self._headlines("probability of failure")
        if isinstance(self.probability.value, jax.core.Tracer) or self.probability.value.ndim:
            return "\n".join(lines)
        hits = self.hits()
        if not len(hits.design_points):
            return "\n".join(lines)
        points = self.physical(hits.design_points)
        shares, derivatives = np.asarray(self._shares(hits).value), jax.device_get(self._derivatives(hits))
        columns = [["", *self.names]]
        for number, point in enumerate(points[:_MAX_PRINTED]):
            columns.append([f"design point {number + 1} ({shares[number]:.1%})", *(f"{x:.5g}" for x in point)])
        columns.append(["importance", *(f"{x:.1%}" for x in self._importance(hits))])
        derivatives = derivatives.replace(status=0 * derivatives.status)
        for row, title in enumerate(("dP / d mean", "dP / d deviation")):
            columns.append([title, *(str(take(derivatives, (row, i))) for i in range(self.inputs.dim))])
        padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
        lines += ["", *("  ".join(row).rstrip() for row in zip(*padded, strict=True))]
        return "\n".join(lines + [f"and {len(points) - _MAX_PRINTED} more regions"] * (len(points) > _MAX_PRINTED))

    def _headlines(self, title: str) -> list[str]:
        index = self.index
        index = index.replace(status=np.zeros(index.status.shape, np.int32))  # The line above gives it.
        return [f"{title}: {self.probability}", f"reliability index: {index}"]

    def _marginals(self) -> Marginals | None:
        """The inputs, if each has a normal score of its own."""
        inputs = self.inputs if isinstance(self.inputs, Marginals) else Marginals([self.inputs])
        return inputs if all(map(is_coordinatewise, inputs.parts)) else None

    def _scores(self, noise: np.ndarray) -> np.ndarray:
        if (inputs := self._marginals()) is None:
            return np.full((len(noise), self.inputs.dim), np.nan)
        return mapped(inputs.dependence, "scores", noise) if inputs.dependence else noise

    def _shares(self, hits: Hits) -> Estimate:
        shares = hits.weights @ hits.inside
        return self._mean(hits, hits.inside - shares, shares).with_error(absolute=limits().eps)

    def _importance(self, hits: Hits) -> np.ndarray:
        squares = self._scores(hits.design_points) ** 2
        shares = hits.weights @ hits.inside
        found = shares / shares.sum() @ (squares / squares.sum(axis=1, keepdims=True)) if len(squares) else np.nan
        return np.asarray(found * np.ones(self.inputs.dim))

    def _derivatives(self, hits: Hits) -> Estimate:
        inputs = self._marginals()
        terms = np.full((2, len(hits.noise), self.inputs.dim), np.nan)
        if inputs is not None and len(hits.noise):
            terms = moment_scores(inputs, self._scores(hits.noise), hits.weights)
        found = self._mean(hits, float(self.failures.sign) * terms.swapaxes(0, 1), 0.0 if len(hits.noise) else np.nan)
        return found.scaled(self.failures.rare.log_value).overruled(np.isnan(found.value), Status.INVALID_INPUT)

    def _mean(self, hits: Hits, terms: np.ndarray, offset: Any) -> Estimate:
        """Over the hits, with the error that the groups show."""
        count = max(self.failures.num_kept, 2)
        means = np.tensordot(count * hits.weights * (hits.groups == np.arange(count)[:, None]), terms, 1)
        errors, ess = means.std(axis=0, ddof=1) / count**0.5, self.probability.ess
        return self._estimate(means.mean(axis=0) + offset, errors, 0.0, ess, self.probability.status)

    def _estimate(self, *parts: Any) -> Estimate:
        value, error, scale, ess, status, spent = to_host((*parts, self.probability.num_evaluations))
        freedom = max(self.failures.num_kept - 1, 1)
        with on_numpy(default_float()):
            found = Estimate.from_scaled(
                value, error, scale, ess=ess, num_evaluations=spent, degrees_of_freedom=freedom, status=status
            )
        return handed_over(found)

    def _formed_derivatives(self, row: int) -> Any:
        return to_device(self._formed(take(to_host(self._derivatives(self.hits())), row)))

    def _formed(self, flat: Any) -> Any:
        layout = layout_of(self.inputs)
        if layout is None:
            return jax.tree.map(lambda leaf: leaf.reshape(self.inputs.shape)[()], flat)
        parts = {name: take(flat, index) for name, index in layout.tree(np.arange(self.inputs.dim)).items()}
        return {name: part.item() if isinstance(part, np.generic) else part for name, part in parts.items()}


class UpdatedReliability(Reliability):
    """A probability of failure given data, and its index. What else a `Reliability` reports raises `ValueError`.

    Attributes:
        log_evidence: The log of the likelihood's mean under the inputs.
    """

    log_evidence: Estimate

    @classmethod
    def of(cls, probability: Estimate, inputs: Any, log_evidence: Estimate) -> "UpdatedReliability":
        return cls(probability, inputs, NoFailures(np.ones(()), probability), log_evidence)  # type: ignore[arg-type]

    def __str__(self) -> str:
        lines = self._headlines("probability of failure, given the data")
        return "\n".join([*lines, f"log evidence: {self.log_evidence}"])


@portable(small=True)
def _index(probability: Estimate, rare: Estimate, sign: Array) -> Estimate:
    """From the rarer outcome, since the other's probability may round to one."""
    logs = stop_gradient(rare.log_value)

    def slope(index: Array) -> Array:
        """Of the log probability, downwards."""
        return xp.exp(-(index**2 + xp.log(2 * xp.pi)) / 2 - log_ndtr(-index))

    # The probability itself may underflow.
    far = xp.sqrt(-2 * logs)
    for _ in range(3):
        far += (log_ndtr(-far) - logs) / slope(far)
    index = xp.where((logs < -50) & (logs > -xp.inf), far, -ndtri(stop_gradient(rare.value)))
    # This is zero, and carries the derivative.
    index -= xp.where(xp.isfinite(index), rare.log_value - logs, 0.0) / slope(xp.where(xp.isfinite(index), index, 0.0))
    error = xp.where(xp.isfinite(index), rare.relative_error / slope(index), xp.inf)
    parts = {name: getattr(probability, name) for name in ("ess", "num_evaluations", "degrees_of_freedom", "status")}
    return Estimate.from_scaled(xp.where(sign < 0, -index, index), xp.hypot(error, 4 * limits().eps * index), **parts)
