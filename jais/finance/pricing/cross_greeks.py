"""The Greeks in two assets at once: cross-gamma, and the derivative in their correlation."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.finance.pricing.bumps import CENTRAL, correlation_bump, has_correlation, relative_bumps
from jais.finance.pricing.simulation import Simulation
from jais.finance.pricing.steering import Steering


def pair_numbers(assets: int) -> np.ndarray:
    """For each entry of a matrix, the number of its pair."""
    numbers = np.zeros((assets, assets), int)
    numbers[np.triu_indices(assets, 1)] = np.arange(assets * (assets - 1) // 2)
    return numbers + numbers.T


def pair_differences(simulation: Simulation, steering: Steering, noise: Array, sizes: Array) -> Array:
    """Rows like those of the other Greeks: each pair's cross-gamma, and then its correlation's if there is one.

    With D² the second difference along a direction, 4 Γᵢⱼ = D²(i + j) − D²(i − j).
    """
    model, axes = simulation.model, np.eye(len(sizes))
    first, second = (axes[each] for each in np.triu_indices(len(sizes), 1))
    unmoved = steering.terms(simulation, noise)

    def differences(name: str, steps: Array | np.ndarray, weights: np.ndarray) -> Array:
        def change(step: Array) -> Array:
            bumped = model.replace(**{name: getattr(model, name) + step})
            return steering.terms(simulation.replace(model=bumped), noise) - unmoved

        changes = jax.vmap(change)(jnp.tensordot(CENTRAL.offsets, steps, 0).reshape(-1, *steps.shape[1:]))
        return jnp.einsum("dk,kg...t->...gdt", weights, changes.reshape(-1, len(steps), *unmoved.shape))

    along, across = jnp.split(
        differences("spot", np.vstack([first + second, first - second]) * sizes, CENTRAL.second), 2, -3
    )
    found = [along - across]
    if has_correlation(model):
        entries = first[:, :, None] * second[:, None]
        found.append(
            differences("correlation", (entries + entries.mT) * _bump(simulation, steering.distance), CENTRAL.first)
        )
    both = jnp.concatenate(found, axis=-3) / pair_divisors(simulation, steering.distance, sizes)[:, None, None]
    return jnp.concatenate([both[..., 0], both[..., 0, 1:]], axis=-1)


def pair_divisors(simulation: Simulation, distance: Array, sizes: Array) -> Array:
    areas = 4 * jnp.outer(sizes, sizes)[np.triu_indices(len(sizes), 1)]
    return (
        jnp.append(areas, jnp.full(len(areas), _bump(simulation, distance)))
        if has_correlation(simulation.model)
        else areas
    )


def _bump(simulation: Simulation, distance: Array) -> Array:
    return correlation_bump(simulation.model, relative_bumps(simulation, distance)[1])
