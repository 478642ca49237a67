"""The cheapest design whose two limit states both have a reliability index of 3 (Youn and Choi 2004).

Each round makes the indices linear in the design, and optax descends the cost within those constraints.
"""

import jax
import jax.numpy as jnp
import optax

import jais

ROUNDS, BUDGET, TARGET = 6, 1300, 3.0
LIMIT_STATES = [
    lambda x: x[0] ** 2 * x[1] / 20 - 1,
    lambda x: (x[0] + x[1] - 5) ** 2 / 30 + (x[0] - x[1] - 12) ** 2 / 120 - 1,
]


def index(design, key, limit_state):
    return jais.reliability(key, limit_state, jais.Gaussian(design, 0.3**2), budget=BUDGET).index.value


@jax.jit
def cheapest(start, constraints):
    optimizer = optax.sgd(optax.exponential_decay(0.02, 300, 0.01))

    def step(carry, _):
        design, state = carry
        updates, state = optimizer.update(jax.grad(jnp.sum)(design), state)
        design = optax.apply_updates(design, updates)
        for value, slope in constraints:
            design = optax.projections.projection_halfspace(design, -slope, value - TARGET - slope @ start)
        return (design, state), None

    return jax.lax.scan(step, (start, optimizer.init(start)), length=300)[0][0]


design = jnp.array([5.0, 5.0])
for key in jax.random.split(jax.random.key(0), ROUNDS):
    constraints = [jax.value_and_grad(index)(design, key, each) for each in LIMIT_STATES]
    print(f"cost {design.sum():.3f} at {design}, indices {constraints[0][0]:.3f} and {constraints[1][0]:.3f}")
    design = cheapest(design, constraints)
