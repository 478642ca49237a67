"""The extended SSVI surface (Gatheral and Jacquier 2014; Hendriks and Martini 2019), and Dupire's local volatility."""

from typing import TYPE_CHECKING, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.pytree import Pytree
from jais.finance.models.local import LocalVolatility
from jais.finance.models.market import Curve, accrued

MAX_WING = 4.0  # By Lee's moment formula.
_SLACK = 1e-6


class Ssvi(Pytree):
    """The total variance at a log strike k over the forward, from a slice (θ, ρ, ψ) at each of `times`:

        w = (θ + ρψk + √((ψk + θρ)² + θ²(1 − ρ²))) / 2.

    Between slices θ, ψ and ρψ are linear in time, from zeros today (Corbetta et al. 2019). Beyond the last, θ grows in
    proportion to the time, and the others stay.
    """

    times: Array
    theta: Array
    rho: Array
    psi: Array

    def total_variance(self, log_strike: Array, time: Array) -> Array:
        return _slice(*self._at(time), log_strike)[0]

    def local_variance(self, log_strike: Array, start: Array, end: Array) -> Array:
        """Dupire's (∂w/∂t) / g, over a span of time. The numerator, which jumps at each slice, is its exact mean."""
        # One pass for the three times, since a step holds several of these, and each takes long to compile.
        both = _slice(*self._at(jnp.stack([start, end, (start + end) / 2], -1)), log_strike[..., None])
        rise, (w, slope, bend) = both[0][..., 1] - both[0][..., 0], (each[..., 2] for each in both)
        g = (1 - log_strike * slope / (2 * w)) ** 2 - slope**2 / 4 * (1 / w + 1 / 4) + bend / 2
        return jnp.maximum(rise / (end - start), 1e-12) / g

    def _at(self, time: Array) -> tuple[Array, Array, Array]:
        """θ, ψ and ρψ."""
        knots, time = jnp.append(0.0, self.times), jnp.maximum(time, 1e-9)
        shares = jnp.clip((time[..., None] - knots[:-1]) / jnp.diff(knots), 0, 1)
        rises = jnp.diff(jnp.stack([self.theta, self.psi, self.rho * self.psi]), prepend=0.0)
        theta, psi, skew = jnp.moveaxis(jnp.matmul(shares, rises.T, precision="highest"), -1, 0)
        return theta * jnp.maximum(time / self.times[-1], 1), psi, skew

    def fault(self) -> str | None:
        """The first of these sufficient conditions against arbitrage that fails. Interpolation keeps them."""
        times, theta, rho, psi = (np.asarray(each, float) for each in (self.times, self.theta, self.rho, self.psi))
        wings = psi * np.stack([1 + rho, 1 - rho])

        def rises(values: np.ndarray) -> bool:
            return bool(np.all(np.diff(values, prepend=0) >= -_SLACK * np.abs(values)))

        if not (np.all(np.diff(times, prepend=0) > 0) and np.all((theta > 0) & (psi > 0) & (np.abs(rho) < 1))):
            return "its times must rise, theta and psi be positive, and rho lie between −1 and 1"
        if not (rises(theta) and rises(wings) and rises(theta / psi)):
            return "it may have calendar arbitrage"
        if np.any(wings * np.maximum(psi / theta, 1) > MAX_WING * (1 + _SLACK)):
            return "it may have butterfly arbitrage"
        return None


def _slice(theta: Array, psi: Array, skew: Array, k: Array) -> tuple[Array, Array, Array]:
    """w and its first two derivatives in k."""
    root = jnp.sqrt((psi * k) ** 2 + 2 * theta * skew * k + theta**2)
    slope = (psi**2 * k + theta * skew) / root
    return (theta + skew * k + root) / 2, (skew + slope) / 2, (theta / root) ** 2 * (psi**2 - skew**2) / (2 * root)


class Dupire(Pytree):
    """A surface about the forwards of one market. As a function of `(time, spot)` it is the local volatility."""

    ssvi: Ssvi
    spot: Array
    rate: Curve
    dividend_yield: Curve

    def forward(self, time: Array) -> Array:
        return self.spot * jnp.exp(accrued(self.rate, 0.0, time) - accrued(self.dividend_yield, 0.0, time))

    def implied(self, strike: Array, time: Array) -> Array:
        time = jnp.maximum(time, 1e-9)
        return jnp.sqrt(self.ssvi.total_variance(jnp.log(strike / self.forward(time)), time) / time)

    def over(self, time: Array, length: Array, log_strike: Array) -> Array:
        """The local volatility for a step. A shorter span would lose the rise of w in rounding."""
        length = jnp.maximum(length, jnp.finfo(jnp.result_type(float)).eps ** 0.5 * (1 + time))
        return jnp.sqrt(self.ssvi.local_variance(log_strike, time, time + length))

    def log_strike(self, time: Array, spot: Array) -> Array:
        return jnp.log(jnp.maximum(spot / self.forward(time), 1e-12))

    def __call__(self, time: Array, spot: Array) -> Array:
        return self.over(jnp.asarray(time, float), jnp.zeros(()), self.log_strike(time, spot))


class SurfaceModel(LocalVolatility):
    """A surface's local volatility. It stays as it is when the spot or the rates move.

    A short expiry's skew is so steep that Euler's scheme errs by some percent. So the log spot takes Platen's explicit
    scheme of weak order 2 (Kloeden and Platen 1992, section 15.1), on steps that start short.
    """

    if TYPE_CHECKING:
        volatility: Dupire

        def __init__(self, spot: Array, rate: Curve, volatility: Dupire, dividend_yield: Curve) -> None: ...

    def as_it_is_now(self) -> Self:
        return self

    def step(self, state: Array, time: Array, length: Array, noise: Array) -> Array:
        surface, ends = self.volatility, jnp.stack([time, time + length])
        carry = self.carry(*ends)

        def deviation(log_strike: Array) -> Array:
            return (surface.over(time, length, log_strike) + self.shift) * jnp.sqrt(length)

        first, last = surface.log_strike(ends, state * jnp.exp(jnp.stack([0, carry])))
        own = deviation(first)
        up, down, ahead = deviation(last - own**2 / 2 + own * jnp.hstack([1, -1, noise]))
        shock = (up + down + 2 * own) * noise + (up - down) * (noise**2 - 1)
        return state * jnp.exp(carry + (shock - own**2 - ahead**2) / 4)

    def total_variance(self, maturity: Array) -> Array:
        return self.volatility.ssvi.total_variance(jnp.zeros(()), maturity)

    @property
    def order(self) -> int:
        return 2

    @property
    def doubt(self) -> float:
        """Each slice is a kink in time, at another place in each grid. This makes the whole extrapolation a bound."""
        return 1 / 6

    def active_time(self, maturity: Array) -> Array:
        return maturity / 4

    @property
    def is_continuous(self) -> bool:
        return True
