"""Random problems whose derivative in one number is known, with steps and kinks among them.

A family takes a generator and gives a `Case`. Its cases differ only in numbers, so they share their programs.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import integrate, optimize, special, stats
from scipy.stats import norm

import jais
from jais import finance
from jais.distributions import Bernoulli, LogNormal

Random = np.random.Generator


class Case(NamedTuple):
    """`solve(key, θ)` estimates `exact(θ)`."""

    solve: Callable[[jax.Array, Any], jais.Estimate]
    exact: Callable[[float], float]
    at: float

    @property
    def truth(self) -> float:
        step = 1e-4 * max(abs(self.at), 0.1)
        return float(self.exact(self.at + step) - self.exact(self.at - step)) / (2 * step)


def _direction(random: Random, dims: tuple[int, ...] = (2, 10)) -> tuple[np.ndarray, jais.Gaussian]:
    way = random.normal(size=random.choice(dims))
    return way / np.linalg.norm(way), jais.Gaussian.standard(len(way))


def discontinuous(random: Random) -> Case:
    """Genz's, with its first edge moving."""
    rates, edge = random.uniform(0.3, 2, 4), random.uniform(0.3, 0.9)
    return Case(
        lambda key, t: jais.integrate(key, lambda x: jnp.exp(rates @ x) * (x[0] < t) * (x[1] < edge), np.zeros(4), 1.0),
        lambda t: np.prod(np.expm1(rates * [t, edge, 1, 1]) / rates),
        random.uniform(0.2, 0.9),
    )


def kinked_peak(random: Random) -> Case:
    rate = random.uniform(1, 6)
    return Case(
        lambda key, t: jais.integrate(key, lambda x: jnp.exp(-rate * jnp.sum(jnp.abs(x - t))), np.zeros(3), 1.0),
        lambda t: ((2 - np.exp(-rate * t) - np.exp(-rate * (1 - t))) / rate) ** 3,
        random.uniform(0.05, 0.35),
    )


def moving_bound(random: Random) -> Case:
    width = random.uniform(0.3, 2)
    return Case(
        lambda key, t: jais.integrate(key, lambda x: jnp.exp(-x @ x / (2 * width**2)), jnp.array([t, -1]), np.inf),
        lambda t: 2 * np.pi * width**2 * norm.sf(t / width) * norm.cdf(1 / width),
        width * random.uniform(-1, 3),
    )


def ball(random: Random) -> Case:
    height = random.uniform(-0.5, 2)
    return Case(
        lambda key, t: jais.integrate(key, lambda x: height + (x @ x < t**2), np.full(3, -1.0), 1.0),
        lambda t: 8 * height + 4 / 3 * np.pi * t**3,
        random.uniform(0.4, 0.95),
    )


def smooth_mean(random: Random) -> Case:
    way, normal = _direction(random)
    return Case(
        lambda key, t: jais.expectation(key, lambda x: jnp.exp(t * way @ x), normal),
        lambda t: np.exp(t**2 / 2),
        random.uniform(0.3, 2.5),
    )


def call_payoff(random: Random) -> Case:
    way, normal = _direction(random)
    return Case(
        lambda key, t: jais.expectation(key, lambda x: jnp.where(way @ x > t, way @ x - t, 0.0), normal),
        lambda t: norm.pdf(t) - t * norm.sf(t),
        random.uniform(-1, 3),
    )


def step_under_a_target(random: Random) -> Case:
    level, base = np.exp(random.uniform(0.3, 1.5)), random.uniform(0, 1)
    return Case(
        lambda key, t: jais.expectation(key, lambda x: base + (jnp.prod(x) > level), LogNormal(np.zeros(3), t)),
        lambda t: base + norm.sf(np.log(level) / (t * 3**0.5)),
        random.uniform(0.3, 0.7),
    )


def many_steps(random: Random) -> Case:
    limits, normal = random.uniform(0.5, 2, 6), jais.Gaussian.standard(6)
    return Case(
        lambda key, t: jais.expectation(key, lambda x: jnp.sum(x < limits + t) ** 2, normal),
        lambda t: np.sum(chances := norm.cdf(limits + t)) ** 2 + chances @ (1 - chances),
        random.uniform(-1, 0.5),
    )


def defaults(random: Random) -> Case:
    sizes = random.uniform(0.5, 2, 5)
    return Case(
        lambda key, t: jais.expectation(key, lambda x: (sizes @ x) ** 2, Bernoulli(jnp.full(5, t))),
        lambda t: (t * sizes.sum()) ** 2 + t * (1 - t) * sizes @ sizes,
        random.uniform(0.05, 0.5),
    )


def plane(random: Random) -> Case:
    way, normal = _direction(random, (2, 10, 40))
    level = random.uniform(2, 6)
    return Case(
        lambda key, t: jais.probability(key, lambda x: jnp.exp(t * way @ x), normal, np.exp(level)),
        lambda t: norm.sf(level / t),
        random.uniform(0.8, 1.2),
    )


def sphere(random: Random) -> Case:
    dim = random.choice([2, 5])
    return Case(
        lambda key, t: jais.probability(key, lambda x: x @ x, jais.Gaussian.standard(dim), t),
        lambda t: stats.chi2.sf(t, dim),
        stats.chi2.isf(10 ** random.uniform(-7, -1), dim),
    )


def largest(random: Random) -> Case:
    levels = random.uniform(3, 3.6, 4)
    return Case(
        lambda key, t: jais.probability(key, lambda x: jnp.max(x - levels), jais.Gaussian(jnp.full(4, t), 1.0), 0.0),
        lambda t: -np.expm1(np.sum(norm.logcdf(levels - t))),
        random.uniform(-1.5, 1),
    )


def jumping_score(random: Random) -> Case:
    level, jump, normal = random.uniform(2.5, 4), random.uniform(0.8, 2), jais.Gaussian.standard(2)
    return Case(
        lambda key, t: jais.probability(key, lambda x: x[0] + jump * (x[1] > t), normal, level),
        lambda t: norm.cdf(t) * norm.sf(level) + norm.sf(t) * norm.sf(level - jump),
        random.uniform(0, 1.5),
    )


def strength_and_load(random: Random) -> Case:
    spreads = random.uniform(0.1, 0.3, 2)
    return Case(
        lambda key, t: jais.reliability(key, lambda x: x[0] - x[1], LogNormal(jnp.array([t, 0]), spreads)).index,
        lambda t: t / np.hypot(*spreads),
        np.hypot(*spreads) * random.uniform(2, 6),
    )


def _system(kind: str, low: float, high: float) -> Callable[[Random], Case]:
    def system(random: Random) -> Case:
        levels, units = random.uniform(low, high, 3), 10 ** random.uniform(-3, 6, 3)
        normal, moved = jais.Gaussian.standard(3), np.array([1, 0.5, 0])

        def exact(t: float) -> float:
            own = levels + t * moved
            return -np.expm1(np.sum(norm.logcdf(own))) if kind == "series" else np.prod(norm.sf(own))

        def solve(key: jax.Array, t: Any) -> jais.Estimate:
            return jais.reliability(key, lambda x: units * (levels + t * moved - x), normal, system=kind).probability

        return Case(solve, exact, random.uniform(-0.3, 0.3))

    system.__name__ = kind
    return system


def parabola(random: Random) -> Case:
    level, normal = random.uniform(2.5, 4.5), jais.Gaussian.standard(2)
    return Case(
        lambda key, t: jais.reliability(key, lambda x: level + t * x[1] ** 2 - x[0], normal).probability,
        lambda t: integrate.quad(lambda y: norm.pdf(y) * norm.sf(level + t * y**2), -12, 12, epsabs=0)[0],
        random.uniform(-0.1, 0.5),
    )


def prior_scale(random: Random) -> Case:
    design, data = random.normal(size=(20, 4)), 3 * random.normal(size=20)

    def solve(key: jax.Array, t: Any) -> jais.Estimate:
        def log_density(x: jax.Array) -> jax.Array:
            return -jnp.sum((data - design @ x) ** 2) / 2 - x @ x / (2 * t**2) - 4 * jnp.log(t)

        return jais.posterior(key, log_density, jais.Gaussian.standard(4)).log_evidence

    exact = lambda t: stats.multivariate_normal.logpdf(data, cov=np.eye(20) + t**2 * design @ design.T)  # noqa: E731
    return Case(solve, exact, random.uniform(1.5, 4))


def _one_way(log_prior: Callable[[Any, Any, Any], Any], name: str) -> Callable[[Random], Case]:
    def family(random: Random) -> Case:
        way, _ = _direction(random, (1, 3))
        centre, start = random.uniform(-0.5, 0.5), jais.Gaussian(np.zeros(len(way)), 4.0)

        def solve(key: jax.Array, t: Any) -> jais.Estimate:
            def log_density(x: jax.Array) -> jax.Array:
                return log_prior(jnp, way @ x, t) + centre * way @ x - x @ x / 2

            return jais.posterior(key, log_density, start).log_evidence

        def exact(t: float) -> float:
            def density(s: float) -> float:
                return np.exp(log_prior(np, s, t) + centre * s - s**2 / 2)

            return np.log(sum(integrate.quad(density, *ends)[0] for ends in ((-12, t), (t, 12))))

        return Case(solve, exact, centre + random.uniform(0.5, 1.5))

    family.__name__ = name
    return family


def _tail(loss: Callable[..., Any], survival: Callable[..., Any], name: str) -> Callable[[Random], Case]:
    def family(random: Random) -> Case:
        tail, size, normal = 10 ** random.uniform(-4, -1.3), random.uniform(0.7, 1.5), jais.Gaussian.standard(3)
        is_shortfall = random.random() < 0.5

        def solve(key: jax.Array, t: Any) -> jais.Estimate:
            risk = jais.tail_risk(key, lambda x: loss(x, t, size), normal, 1 - tail)
            return risk.expected_shortfall if is_shortfall else risk.value_at_risk

        def exact(t: float) -> float:
            level = optimize.brentq(lambda v: survival(v, t, size) - tail, 1e-3, 1e4, xtol=1e-13)
            return level + is_shortfall * integrate.quad(survival, level, np.inf, (t, size), epsabs=0)[0] / tail

        return Case(solve, exact, random.uniform(0.4, 1.0))

    family.__name__ = name
    return family


def _black(spot: Any, strike: float, deviation: float) -> Any:
    d = np.log(spot / strike) / deviation + deviation / 2
    return spot * special.ndtr(d) - strike * special.ndtr(d - deviation)


def _book(in_volatility: bool) -> Callable[[Random], Case]:
    def book(random: Random) -> Case:
        """Short of calls and of shares, so the loss rises with the one spot."""
        strike, tail, own = random.uniform(90, 120), 10 ** random.uniform(-3.5, -1.5), random.uniform(0.2, 0.5)
        horizon, is_shortfall = 0.1, random.random() < 0.5

        def solve(key: jax.Array, t: Any) -> jais.Estimate:
            calls, volatility = (own, t) if in_volatility else (t, own)
            terms = {"strike": strike, "maturity": 0.5, "is_call": True, "is_share": np.array([False, True])}
            positions = finance.Portfolio(quantity=-jnp.array([calls, 0.2]), **terms)
            model = finance.BlackScholes(100.0, 0.0, volatility)
            risk = finance.portfolio_risk(key, positions, model, horizon=horizon, level=1 - tail)
            return risk.expected_shortfall if is_shortfall else risk.value_at_risk

        def exact(t: float) -> float:
            calls, volatility = (own, t) if in_volatility else (t, own)

            def loss(z: float) -> float:
                spot = 100 * np.exp(volatility * horizon**0.5 * z - volatility**2 * horizon / 2)
                later, now = _black(spot, strike, volatility * 0.4**0.5), _black(100, strike, volatility * 0.5**0.5)
                return calls * (later - now) + 0.2 * (spot - 100)

            edge = norm.isf(tail)
            return integrate.quad(lambda z: loss(z) * norm.pdf(z), edge, 12)[0] / tail if is_shortfall else loss(edge)

        return Case(solve, exact, random.uniform(0.2, 0.5))

    book.__name__ = "volatility" if in_volatility else "quantity"
    return book


def _priced(terms: Callable[[Any, float], Any], name: str, low: float, high: float) -> Callable[[Random], Case]:
    def family(random: Random) -> Case:
        strike = random.uniform(95, 130)

        def exact(t: float) -> float:
            with jax.enable_x64(True):
                return float(finance.closed_form(*terms(t, strike)))

        return Case(lambda key, t: finance.price(key, *terms(t, strike)), exact, random.uniform(low, high))

    family.__name__ = name
    return family


def _market(spot: Any = 100.0, volatility: Any = 0.25) -> finance.BlackScholes:
    return finance.BlackScholes(spot, 0.03, volatility)


FAMILIES: dict[str, list[Callable[[Random], Case]]] = {
    "integrate": [discontinuous, kinked_peak, moving_bound, ball],
    "expectation": [smooth_mean, call_payoff, step_under_a_target, many_steps, defaults],
    "probability": [plane, sphere, largest, jumping_score],
    "reliability": [strength_and_load, _system("series", 3, 3.6), _system("parallel", 0.8, 2), parabola],
    "posterior": [
        prior_scale,
        _one_way(lambda xp, s, t: -2 * xp.abs(s - t), "kinked_prior"),
        _one_way(lambda xp, s, t: xp.where(s > t, 0.0, -xp.inf), "wall"),
        _one_way(lambda xp, s, t: xp.where(s > t, 1.5, 0.0), "stepped_prior"),
    ],
    "tail_risk": [
        _tail(lambda x, t, a: t * x[0] + a * x[1], lambda v, t, a: norm.sf(v / np.hypot(t, a)), "linear"),
        _tail(lambda x, t, a: a * jnp.exp(t * x[0]), lambda v, t, a: norm.sf(np.log(v / a) / t), "lognormal"),
        _tail(
            lambda x, t, a: jnp.maximum(x[0] + t, a * x[1]),
            lambda v, t, a: norm.sf(v - t) + norm.cdf(v - t) * norm.sf(v / a),
            "worse_of_two",
        ),
        _tail(
            lambda x, t, a: x[0] + a * (x[1] > t),
            lambda v, t, a: norm.cdf(t) * norm.sf(v) + norm.sf(t) * norm.sf(v - a),
            "jumping_loss",
        ),
    ],
    "portfolio_risk": [_book(False), _book(True)],
    "price": [
        _priced(lambda t, k: (finance.European(k, 1.0), _market(volatility=t)), "european_vega", 0.1, 0.5),
        _priced(lambda t, k: (finance.Digital(k, 1.0), _market(t)), "digital_delta", 80, 120),
        _priced(lambda t, k: (finance.Barrier(k, 1.0, t, "down-out"), _market()), "barrier_level", 80, 95),
    ],
}
