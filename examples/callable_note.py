"""A note on the worse of two shares, which its issuer may call at par on any quarter from the second on."""

import jax
import jax.numpy as jnp

from jais.finance import BlackScholes, EarlyExercise, price

INITIAL, QUARTERS = jnp.array([100.0, 40.0]), jnp.arange(1, 9) / 4


def worst(spots):
    return jnp.min(spots / INITIAL)


note = EarlyExercise(
    lambda spots: 100.0,
    exercise_times=QUARTERS[1:-1],
    by_issuer=True,
    times=QUARTERS,
    cash_flow=lambda spots: 2.5 * (worst(spots) >= 0.7),
    running=0.0,  # Whether the put has knocked in.
    update=lambda spots, running: jnp.maximum(running, worst(spots) < 0.6),
    redemption=lambda spots, running: 100 * (1 - running * jnp.maximum(1 - worst(spots), 0)),
)
model = BlackScholes(INITIAL, 0.03, [0.2, 0.25], correlation=0.5)
print(found := price(jax.random.key(0), note, model))
