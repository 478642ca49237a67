"""The shares that minimise the 99% Expected Shortfall of a book of short options, over ten days."""

import jax
import jax.numpy as jnp
import optax

import jais
from jais.finance import BlackScholes, Portfolio, portfolio_risk

market = BlackScholes(jnp.array([100.0, 100.0]), 0.03, jnp.array([0.25, 0.35]), correlation=0.6)


def shortfall(shares, key):
    book = Portfolio(
        quantity=jnp.append(jnp.array([-1.0, -2.0]), shares),
        underlying=[0, 1, 0, 1],
        is_share=[False, False, True, True],
        is_call=[True, False, True, True],
        strike=100.0,
        maturity=0.25,
    )
    return portfolio_risk(key, book, market, horizon=0.04, level=0.99, budget=2**13).expected_shortfall


optimizer = optax.adam(optax.cosine_decay_schedule(0.15, 50), b1=0.6)
shares = jnp.zeros(2)
state, keys = optimizer.init(shares), jax.random.split(jax.random.key(0), 51)
print("unhedged:", shortfall(shares, keys[0]))
for key in keys[1:]:
    slope = jax.grad(lambda shares, key: shortfall(shares, key).value)(shares, key)
    updates, state = optimizer.update(slope, state)
    shares = optax.apply_updates(shares, updates)
print(f"with {shares} shares:", shortfall(shares, keys[0]))
print("its slope there:", jais.derivative(lambda shares: shortfall(shares, keys[0]), shares))
