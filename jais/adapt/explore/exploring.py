"""Hamiltonian chains as a density's explorer: each of their modes becomes a Gaussian of the mixture."""

import math
from typing import Any, cast

import jax
from jax import Array

from jais.adapt import tuning
from jais.adapt.explore.chains import Chains, Population
from jais.adapt.fit.em import Clustering, Pool
from jais.adapt.fit.found import Found, Witnesses
from jais.adapt.guide import Guide
from jais.core.backend import assigned, fori_loop, over_points, xp
from jais.core.draws import Draws, Probes
from jais.core.normal import random_normal
from jais.core.pytree import Pytree, put, select, static
from jais.core.weights import evenly_picked
from jais.distributions.components.cluster import MAX_FULL_DIM, cluster_with, full_cluster
from jais.distributions.components.funnel import Funnel
from jais.distributions.components.subspace import Subspace


class Explored(Pytree):
    found: Found
    population: Population


class Exploring(Pytree):
    """They stop once they agree on one mode, or else when each mode has a metric."""

    chains: Chains
    count: int = static()
    max_steps: int = static()
    round_size: int = static()

    def init(self, previous: Any) -> Explored:
        found = Found.of(previous, self.round_size, in_tail=False)
        seeds = xp.zeros((self.count, len(found.learning.unit)))
        return Explored(found, self.chains.starting(seeds, xp.minimum(found.learning.unit, 1.0), self.max_steps))

    def begun(self, key: Array, state: Explored, max_steps: Array) -> Explored:
        """Half begin at the witnesses, if there are any, and the rest near the middle of the start."""
        found, seeds = state.found, near_the_middle(key, state.found.learning.start, self.count)
        if (witnesses := found.witnesses) is not None:
            half = len(witnesses.shares)
            seeds = xp.vstack([xp.where(witnesses.shares[:, None] > 0, witnesses.points.T, seeds[:half]), seeds[half:]])
        return state.replace(population=state.population.seeded(seeds))

    def propose(self, state: Explored) -> Probes:
        return Probes(state.population.trajectory.points.reshape(-1, *state.found.learning.start.shape))

    def update(self, key: Array, state: Explored, draws: Draws, guide: Guide) -> Explored:
        return state.replace(population=self.chains.told(key, state.population, draws.log_target, guide.scores))

    def done(self, state: Explored) -> Array:
        return (state.population.metric.count == 1) | (state.population.window >= tuning.EXPLORING_WINDOWS)

    def hand_over(self, state: Explored) -> Found:
        population, found = state.population, _without_strays(state.found, state.population)
        funnel, learning = cast(Funnel | None, found.components.get("funnel")), found.learning
        # In many dimensions a short run shows where the modes are, but Newton's method knows their shape better.
        root = None
        if funnel is not None and MAX_FULL_DIM < len(learning.unit) <= tuning.MAX_DIM_TO_SHARE:
            root = xp.where(funnel.is_fitted, funnel.tangent()[1], population.metric.factors[0])
        if root is not None:
            learning = learning.replace(
                mixture=Clustering.single(full_cluster(population.centres[0], root), tuning.MODE_SLOTS)
            )

        def place(mode: Array, clusters: Any) -> Any:
            if root is not None:
                return clusters.replace(mean=assigned(clusters.mean, mode, population.centres[mode]))
            return put(clusters, mode, cluster_with(population.centres[mode], population.metric.factors[mode]))

        slots = xp.arange(len(learning.mixture.masses))
        count = xp.minimum(population.metric.count, len(slots))
        mixture = Clustering(fori_loop(0, count, place, learning.mixture.clusters), (slots < count) / count, count)
        sampled = learning.replace(mixture=mixture, pool=self._pool(population), trust=xp.ones(()), power=xp.ones(()))
        learning = select(count > 0, sampled, learning)
        return found.replace(learning=learning, is_explored=count > 0, witnesses=witnesses_among(population))

    def _pool(self, population: Population) -> Pool:
        size, (history, kept) = self.round_size, jax.tree.map(_merged, (population.history, population.kept))
        picks, copies = evenly_picked(kept, size), xp.full(size, max(size / self.count / tuning.CHAIN_WORTH, 1.0))
        return Pool(history.points[picks].T, xp.full(size, 1 / size), copies, history.heights[picks])


def _without_strays(found: Found, population: Population) -> Found:
    """Newton's method may have stopped far under the mass that the chains found. Its components then get no draws."""
    if (funnel := cast(Funnel | None, found.components.get("funnel"))) is None:
        return found
    dim = len(found.learning.unit)
    log_mass = xp.median(_log_masses(population)) + dim / 2 * math.log(2 * math.pi * math.e)
    is_stray = (population.metric.count > 0) & (funnel.log_evidence < log_mass - tuning.NEGLIGIBLE_MODE - dim)
    components = found.components | {"funnel": funnel.replace(log_evidence=xp.full_like(funnel.log_evidence, -xp.inf))}
    if "subspace" in components:
        components["subspace"] = cast(Subspace, components["subspace"]).replace(is_fitted=xp.array(False))
    merits = {name: xp.full_like(merit, name == "gaussians") for name, merit in found.merits.items()}
    return select(is_stray, found.replace(components=components, merits=merits), found)


def _merged(array: Array) -> Array:
    """With one axis for the times and the chains."""
    return array.reshape(-1, *array.shape[2:])


def near_the_middle(key: Array, start: Any, count: int) -> Array:
    """Draws from the start, with less than its spread."""
    noise = random_normal(key, count * start.noise_dim).reshape(count, -1)
    return over_points(start.transform)(tuning.SEED_SPREAD * noise).reshape(count, -1)


def witnesses_among(population: Population) -> Witnesses:
    """A chain's mass is known only roughly, so each that may have some stands for as much as any."""
    now, masses = population.now, _log_masses(population)
    counts = masses > xp.max(masses) - tuning.LOST_MODE
    return Witnesses(now.points.T, now.heights, counts / xp.maximum(xp.sum(counts), 1))


def _log_masses(population: Population) -> Array:
    """Each chain's density times the volume of its metric."""
    metric = population.metric
    volumes = xp.where(metric.count > 0, population.log_volumes[metric.modes], 0.0)
    return population.now.heights + xp.sum(xp.log(metric.scales), axis=1) + volumes
