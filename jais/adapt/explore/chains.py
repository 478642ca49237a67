"""A population of Markov chains for a density, which tunes itself in windows as Stan's warm-up does.

In the first windows each chain learns its own scales. From then on, chains that agree form a mode and share a metric,
and a mode of negligible mass hands its chains to the others. The last window changes nothing, and is the sample.
"""

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jais.adapt import tuning
from jais.adapt.explore.hamiltonian import Metric, Positions, Trajectory
from jais.adapt.explore.modes import factor_of, leaders, moments, scales_of
from jais.core.backend import assigned, cond, fold_in, fori_loop, xp
from jais.core.noise import steering_noise
from jais.core.normal import normal_cdf, random_normal
from jais.core.pytree import Pytree, put, select, static, take
from jais.core.skipping import changed_if

_ENDS = np.cumsum(tuning.WINDOWS) / np.sum(tuning.WINDOWS)
_LAST = len(_ENDS) - 1


class Population(Pytree):
    """The state of `Chains`.

    Attributes:
        steps: Each chain's typical ε.
        history: Of this window, evenly spaced.
        recorded: 1 for each time of the history that counts.
        kept: 1 for each state of the window before that lay in a mode with mass. At first the history still holds it.
        centres: Of the modes, in the window before, like `log_volumes`, the log determinants of their factors.
        num_steps: Evaluations of each chain, of `max_steps`.
    """

    now: Positions
    trajectory: Trajectory
    metric: Metric
    steps: Array
    history: Positions
    recorded: Array
    kept: Array
    centres: Array
    log_volumes: Array
    window: Array
    num_steps: Array
    max_steps: Array

    def seeded(self, points: Array) -> "Population":
        """Its first evaluation is at these points."""
        return self.replace(now=self.now.replace(points=points), trajectory=self.trajectory.replace(points=points))


class Chains(Pytree):
    """Hamiltonian if it `has_gradient`, and otherwise random walks. Each keeps `length` states of a window."""

    length: int = static()
    has_gradient: bool = static()

    def starting(self, points: Array, scales: Array, max_steps: ArrayLike) -> Population:
        (count, dim), none = points.shape, xp.int32(0)
        zeros, slots = xp.zeros(count), tuning.MODE_SLOTS
        now = Positions(points, zeros - xp.inf, 0 * points)
        history = jax.tree.map(lambda leaf: xp.zeros((self.length, *leaf.shape)), now)
        metric = Metric(scales + 0 * points, xp.zeros((slots, dim, dim)), xp.zeros(count, xp.int32), none)
        trajectory = Trajectory(points, 0 * points, zeros[:, None], zeros, none)
        start = now, trajectory, metric, zeros + tuning.FIRST_LEAP, history, xp.zeros(self.length), history.heights * 0
        return Population(*start, xp.zeros((slots, dim)), xp.zeros(slots), none, none, xp.asarray(max_steps, xp.int32))

    def told(self, key: Array, state: Population, heights: Array, gradients: Array) -> Population:
        """After the density at the trajectory's points."""
        sound = xp.isfinite(heights) & xp.all(xp.isfinite(gradients), axis=1)
        heights, gradients = xp.where(sound, heights, -xp.inf), xp.where(sound[:, None], gradients, 0.0)
        end = Positions(state.trajectory.points, heights, gradients)

        def go_on() -> Population:
            return state.replace(trajectory=state.trajectory.continued(gradients, state.metric))

        state = cond(state.trajectory.leaps_left > 0, go_on, lambda: self._moved(key, state, end))
        return self._recorded(state).replace(num_steps=state.num_steps + 1)

    def _moved(self, key: Array, state: Population, end: Positions) -> Population:
        """Accept or refuse, tune, and set out again."""
        count, dim = end.points.shape
        noise = random_normal(fold_in(key, 0), count * (dim + 2)).reshape(dim + 2, count)
        error, is_last = state.trajectory.energy_error(end, state.metric), state.window == _LAST
        # A chain that stands outside the support takes any way in.
        chance = xp.where(state.now.heights == -xp.inf, end.heights > -xp.inf, xp.exp(-xp.maximum(error, 0.0)))
        goal = tuning.HAMILTONIAN_ACCEPTANCE if self.has_gradient else tuning.WALK_ACCEPTANCE
        gain = xp.where(state.window < tuning.BOLD_WINDOWS, *tuning.LEAP_GAINS) * ~is_last * (state.num_steps > 0)
        state = state.replace(
            now=end.where(normal_cdf(noise[0]) < chance, state.now),
            steps=state.steps * xp.exp(gain * (chance - goal)),
        )
        state = changed_if((state.num_steps >= self._span(state)[1]) & ~is_last, self._refitted, state)
        # Steps are drawn anew, so that some fit into a funnel's neck; and lengths, so that no orbit closes.
        low, high = tuning.LEAP_JITTER
        steps = state.steps * xp.exp(low + (high - low) * normal_cdf(noise[1]))
        most = xp.clip(tuning.TRAJECTORY / xp.median(state.steps), 1, tuning.MAX_LEAPS) * self.has_gradient
        leaps = 1 + (steering_noise(key, (1,))[0] * most).astype(xp.int32)
        return state.replace(trajectory=Trajectory.leaving(state.now, noise[2:].T, steps, leaps, state.metric))

    def _span(self, state: Population) -> tuple[Array, Array]:
        """The first step and the last whose states this window keeps. Before them the chains settle."""
        ends = xp.asarray(np.append(0.0, _ENDS)) * state.max_steps
        begin, end = ends[state.window], ends[state.window + 1]
        return begin + (end - begin) * xp.where(state.window < _LAST - 1, tuning.SETTLING_SHARE, 0.0), end

    def _recorded(self, state: Population) -> Population:
        begin, end = self._span(state)
        slot = xp.floor(xp.minimum((state.num_steps - begin) / (end - begin) * self.length, self.length - 1))
        slot = xp.where(slot < 0, self.length, slot).astype(xp.int32)
        history = jax.tree.map(lambda old, new: assigned(old, slot, new, overwrite=True), state.history, state.now)
        return state.replace(history=history, recorded=assigned(state.recorded, slot, 1.0))

    def _refitted(self, state: Population) -> Population:
        alive = state.history.heights > -xp.inf
        weights = state.recorded[:, None] * alive
        history = state.history.replace(heights=xp.where(alive, state.history.heights, 0.0))
        state = cond(state.window < tuning.LONE_WINDOWS, _alone, _together, state, history, weights)
        return state.replace(window=state.window + 1, recorded=0 * state.recorded)


def _alone(state: Population, history: Positions, weights: Array) -> Population:
    scales, old = scales_of(history, weights), state.metric.scales
    moved = xp.all((scales > 0) & (scales < xp.inf), axis=1)
    # One that never moved has shrunk its step, and goes on from there.
    scales = xp.where(moved[:, None], scales, old * state.steps[:, None] / tuning.FIRST_LEAP)
    steps = xp.where(moved, xp.clip(state.steps, tuning.FIRST_LEAP, 1.0), tuning.FIRST_LEAP)
    return state.replace(metric=state.metric.replace(scales=scales), steps=steps)


def _together(state: Population, history: Positions, weights: Array) -> Population:
    (count, dim), chains, slots = state.now.points.shape, xp.arange(len(state.steps)), tuning.MODE_SLOTS
    same = (leader := leaders(history, weights))[:, None] == leader
    # A mode's mass is about its density times its volume.
    scales, heights = scales_of(history, weights), moments(history.heights[..., None], weights)[0][:, 0]
    masses = xp.nan_to_num(heights + xp.sum(xp.log(scales), axis=1), nan=-xp.inf, posinf=-xp.inf, neginf=-xp.inf)
    masses = xp.max(xp.where(same, masses, -xp.inf), axis=1)
    # Early on a poor chain may still be climbing, so at most a third go at a time.
    cut = xp.max(masses) - tuning.NEGLIGIBLE_MODE - dim**0.5
    is_early = state.window < _LAST - 3
    cut = xp.where(is_early, xp.minimum(cut, xp.sort(masses)[count // 3]), cut)
    lives = (masses >= cut) & (masses > -xp.inf)
    heads = xp.argsort(xp.where((leader == chains) & lives, -masses, xp.inf))[:slots]
    num_modes = xp.clip(xp.sum((leader == chains) & lives), 1, slots).astype(xp.int32)
    members = same[heads] & (xp.arange(slots) < num_modes)[:, None]

    def fit(mode: Array, fits: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        factor = factor_of(history, own := weights * members[mode])
        return put(fits, mode, (factor, moments(history.points, own, (0, 1))[0], xp.linalg.slogdet(factor)[1]))

    factors, centres, volumes = fori_loop(0, num_modes, fit, (state.metric.factors, state.centres, state.log_volumes))
    # The others take turns among the modes, and among each one's chains. In the end all do, so that no mode has few.
    stays = xp.any(members, axis=0) & is_early
    modes = xp.where(stays, xp.argmax(members, axis=0), chains % num_modes).astype(xp.int32)
    turn = (chains // num_modes) % xp.sum(members, axis=1)[modes]
    parents = xp.where(stays, chains, xp.argmax(xp.cumsum(members, axis=1)[modes] > turn[:, None], axis=1))
    steps = xp.exp(members[modes] @ xp.log(state.steps) / xp.sum(members[modes], axis=1))
    fitted = state.replace(
        now=take(state.now, parents),
        metric=Metric(xp.ones((count, dim)), factors, modes, num_modes),
        steps=xp.where(state.metric.count > 0, steps, xp.clip(steps, tuning.FIRST_LEAP, 1.0)),
        kept=weights * lives,
        centres=centres,
        log_volumes=volumes,
    )
    return select(xp.all(xp.isfinite(factors)) & xp.any(lives), fitted, state)
