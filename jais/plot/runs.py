"""Figures of a sampler's steps."""

from collections.abc import Mapping

import jax
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation, MaxNLocator
from numpy.typing import ArrayLike
from scipy import special

from jais.core.estimate import Estimate
from jais.core.functions import evaluate, evaluate_scalar
from jais.core.problem import Problem
from jais.plot.axes import on_axes
from jais.samplers.compose import Info

_STEP_COLORS = ListedColormap(colormaps["viridis_r"](np.linspace(0.12, 0.9, 64)))
_MAX_CURVES = 8


def proposals(problem: Problem, infos: Info, *, limits: ArrayLike | None = None, ax: Axes | None = None) -> Figure:
    """The target against the proposal over the steps, in one or two dimensions.

    Args:
        problem: Its density p is drawn, and with an integrand also |h| p, where the answer comes from.
        infos: Stacked, from `jais.run`.
        limits: `(low, high)`, or one such pair for each dimension. By default the proposals' range.
        ax: Where to draw.
    """
    num_steps = len(infos.weight_ess)
    # Proposals move most at first.
    steps = np.unique(np.geomspace(1, num_steps, _MAX_CURVES).round().astype(int))
    steps = np.arange(1, num_steps + 1) if num_steps <= _MAX_CURVES else steps
    shown = [jax.tree.map(lambda leaf, step=step: leaf[step - 1], infos.proposal) for step in steps]
    shape, dim = shown[0].shape, shown[0].dim
    if dim > 2:
        raise ValueError(f"proposals draws one or two dimensions, got {dim}")
    if limits is None:
        centre, spread = np.array([proposal.location_and_spread() for proposal in shown]).swapaxes(0, 1)
        limits = np.stack([(centre - 3.5 * spread).min(axis=0), (centre + 3.5 * spread).max(axis=0)], axis=1)
    ranges = np.broadcast_to(np.asarray(limits, float), (dim, 2))
    grid = np.meshgrid(*(np.linspace(low, high, 600 if dim == 1 else 160) for low, high in ranges))
    points = jax.numpy.asarray(np.stack(grid, axis=-1).reshape(-1, *shape))

    log_targets = {"target p": np.asarray(evaluate_scalar("log_density", problem.log_density, points))}
    if problem.integrand is not None:
        log_targets["|h| p"] = log_targets["target p"] + _log_size(evaluate(problem.integrand, points))
    targets = {name: _peak_of_one(logs).reshape(grid[0].shape) for name, logs in log_targets.items()}
    log_densities = [np.asarray(proposal.log_prob(points)).reshape(grid[0].shape) for proposal in shown]

    figure, ax = on_axes(ax)
    colors = ScalarMappable(Normalize(1, max(num_steps, 2)), _STEP_COLORS)
    name, goal = targets.popitem()
    if dim == 1:
        (x,) = grid
        ax.fill_between(x, goal / (np.trapezoid(goal, x) or 1), color="0.82", label=f"{name}, normalised")
        for name, target in targets.items():
            ax.plot(x, target / (np.trapezoid(target, x) or 1), "--", color="0.2", lw=1, zorder=3, label=name)
        for step, logs in zip(steps, log_densities, strict=True):
            ax.plot(
                x,
                np.exp(logs),
                color=_STEP_COLORS((step - 1) / max(num_steps - 1, 1)),
                label="proposal" if step == num_steps else None,
            )
        ax.set(xlabel="x", ylabel="density", xlim=ranges[0], ylim=(0, None))
        ax.legend(frameon=False, fontsize="small")
    else:
        ax.contourf(*grid, goal, levels=np.linspace(0.02, 1, 9), cmap="Greys", vmin=-0.25, vmax=1.4)
        for step, logs in zip(steps, log_densities, strict=True):
            density = _peak_of_one(logs)
            ordered = np.sort(density, axis=None)
            level = ordered[np.searchsorted(np.cumsum(ordered), 0.1 * ordered.sum())]
            ax.contour(
                *grid, density, levels=[level * 0.999], colors=[_STEP_COLORS((step - 1) / max(num_steps - 1, 1))]
            )
        ax.set(xlabel="x₁", ylabel="x₂", title=f"{name} (grey), and 90% of each proposal")
    figure.colorbar(colors, ax=ax, label="step", ticks=MaxNLocator(integer=True))
    return figure


def weights(log_weights: Info | ArrayLike, *, ax: Axes | None = None) -> Figure:
    """Where the draws are and where their weight is. A gap between the two means that a few draws decide.

    Takes log weights, or the stacked `Info` of a sampler with `keep_draws=True`, whose last step is drawn.
    With an integrand, its weights are |h| p/q, the terms of the estimate.
    """
    if isinstance(log_weights, Info):
        if log_weights.draws is None:
            raise ValueError("the run kept no draws: give fixed, cross_entropy or adaptive keep_draws=True")
        draws = jax.tree.map(lambda leaf: leaf[-1], log_weights.draws)
        log_weights = np.asarray(draws.log_weights) + _log_size(draws.values)
    logs = np.ravel(np.asarray(log_weights, float))
    finite = logs[np.isfinite(logs)]
    if not len(finite):
        raise ValueError("no draw has any weight")
    relative = finite - special.logsumexp(finite) + np.log(len(logs))
    shares = np.exp(relative) / len(logs)
    # Far smaller weights would squeeze the part that matters; they join the first bin.
    decades = np.maximum(relative / np.log(10), -8)
    bins = np.linspace(decades.min() - 0.05, decades.max() + 0.05, 50)
    figure, ax = on_axes(ax)
    ax.stairs(np.histogram(decades, bins)[0] / len(logs), bins, fill=True, color="0.8", label="of the draws")
    ax.stairs(np.histogram(decades, bins, weights=shares)[0], bins, color="C0", lw=1.5, label="of the weight")
    ax.set(xlabel="log₁₀(weight / mean weight)", ylabel="share")
    ax.set_title(f"ESS {1 / np.sum(shares**2):,.0f} of {len(logs):,}")
    ax.legend(frameon=False)
    return figure


def convergence(
    result: Info | Estimate, truth: float | None = None, *, level: float = 0.95, ax: Axes | None = None
) -> Figure:
    """A scalar estimate after each step, with its confidence band. Crosses mark flagged steps."""
    estimate = _over_steps(result)
    cost, value, flagged = np.asarray(estimate.num_evaluations), np.asarray(estimate.value), ~np.asarray(estimate.ok)
    low, high = map(np.asarray, estimate.interval(level))
    figure, ax = on_axes(ax)
    ax.fill_between(cost, low, high, where=np.isfinite(high - low), alpha=0.25, lw=0, label=f"{level:.0%} interval")
    ax.plot(cost, value, label="estimate")
    if flagged.any():
        ax.plot(cost[flagged], value[flagged], "x", color="C3", label="flagged")
    if truth is not None:
        ax.axhline(truth, color="black", ls="--", lw=1, label="truth")
    ax.set(xlabel="evaluations", ylabel="estimate")
    ax.legend(frameon=False)
    return figure


def ess(infos: Info, *, ax: Axes | None = None) -> Figure:
    """The effective sample size of each step's weights, and of the estimate after it."""
    steps = np.arange(1, len(infos.weight_ess) + 1)
    figure, ax = on_axes(ax)
    ax.plot(steps, infos.weight_ess, ".-", label="of the step's weights p/q")
    ax.plot(steps, np.reshape(infos.estimate.ess, (len(steps), -1)).min(axis=1), ".-", label="of the estimate")
    ax.set(xlabel="step", ylabel="effective sample size", yscale="log")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False)
    return figure


def drift(times: ArrayLike, drift: ArrayLike, *, ax: Axes | None = None) -> Figure:
    """A learned drift, shaped `(steps, dim)` or `(steps,)`, against its times or its whole grid."""
    times, values = np.asarray(times), np.asarray(drift)
    if values.ndim and times.shape == (len(values) + 1,):
        times = (times[1:] + times[:-1]) / 2
    if times.ndim != 1 or values.ndim > 2 or values.shape[:1] != times.shape:
        raise ValueError(f"expected shapes (steps,) and (steps, dim), got {times.shape} and {values.shape}")
    figure, ax = on_axes(ax)
    ax.axhline(0, color="0.7", lw=0.8)
    columns = values.reshape(len(times), -1).T
    for index, column in enumerate(columns, 1):
        ax.plot(times, column, label=f"$W_{{{index}}}$")
    ax.set(xlabel="time", ylabel="drift")
    if 1 < len(columns) <= 10:
        ax.legend(frameon=False)
    return figure


def comparison(results: Mapping[str, Info | Estimate], *, ax: Axes | None = None) -> Figure:
    """Relative standard error against cost, for each method's stacked estimates. Crosses mark flagged steps."""
    figure, ax = on_axes(ax)
    for name, result in results.items():
        estimate = _over_steps(result)
        cost, error = np.asarray(estimate.num_evaluations), np.asarray(estimate.relative_error)
        known, flagged = np.isfinite(error) & (error > 0), ~np.asarray(estimate.ok)
        (line,) = ax.plot(cost[known], error[known], label=name if known.any() else f"{name} (no error bar)")
        ax.plot(cost[known & flagged], error[known & flagged], "x", color=line.get_color(), ms=4)
    ax.set(xlabel="evaluations", ylabel="relative standard error", xscale="log", yscale="log")
    ax.xaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(0, 0)))
    ax.legend(frameon=False)
    return figure


def _over_steps(result: Info | Estimate) -> Estimate:
    estimate = result.estimate if isinstance(result, Info) else result
    if np.ndim(estimate.value) != 1:
        raise ValueError(f"expected one scalar estimate for each step, got shape {np.shape(estimate.value)}")
    return estimate


def _log_size(values: jax.Array) -> np.ndarray:
    return np.asarray(jax.numpy.log(abs(values).reshape(len(values), -1).sum(axis=1)))


def _peak_of_one(logs: np.ndarray) -> np.ndarray:
    known = np.isfinite(logs)
    return np.exp(np.where(known, logs, -np.inf) - (logs[known].max() if known.any() else 0.0))
