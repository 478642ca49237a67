"""A Bermudan payer swaption under Hull and White's dr = (θ(t) − a r) dt + σ dW, fitted to a flat curve."""

import jax
import jax.numpy as jnp

from jais.finance import EarlyExercise, Model, price

A, SIGMA, RATE, STRIKE, PAYMENTS = 0.05, 0.01, 0.04, 0.045, jnp.arange(2.0, 7.0)


def span(time, speed=A):
    return -jnp.expm1(-speed * time) / speed


class HullWhite(Model):
    spot: float  # The short rate. The state holds its integral too.
    rate: float
    num_factors, order = 1, 1

    def start(self):
        return jnp.array([self.spot, 0.0])

    def step(self, state, time, length, noise):
        now, then = (self.rate + (SIGMA * span(each)) ** 2 / 2 for each in (time, time + length))
        short = then + (state[0] - now) * jnp.exp(-A * length) + SIGMA * jnp.sqrt(span(length, 2 * A)) * noise[0]
        return jnp.array([short, state[1] + length * (state[0] + short) / 2])

    def deflator(self, state, time):
        return jnp.exp(-state[1])


def swap(short, time):
    left = jnp.maximum(PAYMENTS - time, 0)
    bonds = jnp.exp(span(left) * (RATE - short - SIGMA**2 * span(time, 2 * A) * span(left) / 2) - RATE * left)
    return 100 * (1 - bonds[-1] - STRIKE * jnp.sum(bonds * (left > 0.01)))


print(found := price(jax.random.key(0), EarlyExercise(swap, PAYMENTS - 1), HullWhite(RATE, RATE)))
