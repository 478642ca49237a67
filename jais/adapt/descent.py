"""Adaptation by gradient steps, for any family whose density is differentiable in its parameters."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from jais.adapt.guide import Guide
from jais.adapt.rules import Rule
from jais.core.checks import as_count
from jais.core.draws import Draws
from jais.core.pytree import select
from jais.distributions.base import Distribution

if TYPE_CHECKING:
    import optax

Loss: TypeAlias = Callable[[Distribution, Draws, Array], Array]
"""`(candidate, draws, weights) ->` the number to minimise."""


def check_optimizer(optimizer: object) -> None:
    import optax

    if optimizer is not None and not isinstance(optimizer, optax.GradientTransformation):
        raise ValueError(f"optimizer must be an optax optimiser such as optax.adam(0.1), got {optimizer!r}")


def descent_rule(loss: Loss, optimizer: "optax.GradientTransformation | None", num_iterations: int) -> Rule:
    """Minimise `loss` afresh on each batch, which costs no further evaluations, and keep the best iterate.

    The optimiser moves the argument of `Distribution.nudged`, whose unit is the proposal's own spread, so one
    learning rate suits every problem. The default is Adam at 0.1.
    """
    import optax  # Slow to import, and most runs never come here.

    check_optimizer(optimizer)
    solver = optax.with_extra_args_support(optax.adam(0.1) if optimizer is None else optimizer)  # type: ignore[attr-defined]
    num_iterations = as_count("optimizer_steps", num_iterations)

    def update(key: Array, proposal: Distribution, memory: Any, draws: Draws, guide: Guide) -> tuple[Any, Any]:
        # The best draws alone would narrow the proposal before it has arrived. With the rest, it stretches.
        weights = jnp.where(guide.exploring, (guide.weights + 1 / len(guide.weights)) / 2, guide.weights)

        def objective(step: Distribution) -> Array:
            return loss(proposal.nudged(step), draws, weights)

        def iterate(carry: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], None]:
            step, state, best, least = carry
            value, gradient = jax.value_and_grad(objective)(step)
            change, state = solver.update(gradient, state, step, value=value, grad=gradient, value_fn=objective)
            best, least = select(jnp.isfinite(value) & (value < least), (step, value), (best, least))
            return (optax.apply_updates(step, change), state, best, least), None

        zero = jax.tree.map(jnp.zeros_like, proposal)
        start = (zero, solver.init(zero), zero, jnp.full((), jnp.inf, weights.dtype))
        return proposal.nudged(jax.lax.scan(iterate, start, length=num_iterations + 1)[0][2]), memory

    return Rule(update)
