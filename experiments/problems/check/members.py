"""What the families share."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

_BANDS = ((1, 1), (2, 3), (4, 6), (7, 10), (11, 30), (31, 100))


class Family(NamedTuple):
    """`draw(random, dim)` gives a member's numbers and its answer. `function(numbers, x, xp)` takes one point.

    `xp` is NumPy or `jax.numpy`. The families of one task have numbers of the same shapes.
    """

    name: str
    draw: Callable[[np.random.Generator, int], tuple[dict[str, Any], Any]]
    function: Callable[[dict[str, Any], Any, Any], Any]
    min_dim: int = 1


class Member(NamedTuple):
    """One problem, with its function for JAX and for NumPy."""

    family: str
    dim: int
    traceable: Callable[[Any], Any]
    plain: Callable[[Any], Any]
    truth: Any

    @property
    def name(self) -> str:
        return f"{self.family}, {self.dim}-d"


def generator(seed: int, *labels: object) -> np.random.Generator:
    """Each task, family and dimension has a stream of its own, so a part of the set equals that part of the whole."""
    return np.random.default_rng([seed, zlib.crc32(repr(labels).encode())])


def dimensions(seed: int, task: str) -> list[int]:
    """One from each band."""
    random = generator(seed, task)
    return [int(random.integers(low, high + 1)) for low, high in _BANDS]


def members(
    seed: int, task: str, families: Sequence[Family], count: int, shared: Callable[[int], dict[str, Any]] = lambda _: {}
) -> Iterator[Member]:
    """`count` of each family in each dimension. `shared(dim)` gives numbers that they all have."""

    # One function for all families, so that a version which compiles for each function does so once a dimension.
    def chosen(index: Any, numbers: dict[str, Any], x: Any) -> Any:
        return jax.lax.switch(index, [lambda x, f=family.function: f(numbers, x, jnp) for family in families], x)

    for dim in dimensions(seed, task):
        for index, family in enumerate(families):
            random = generator(seed, task, family.name, dim)
            for _ in range(count if dim >= family.min_dim else 0):
                numbers, truth = family.draw(random, dim)
                numbers = {name: np.asarray(value, float) for name, value in {**numbers, **shared(dim)}.items()}
                plain = Partial(lambda f, numbers, x: f(numbers, x, np), family.function, numbers)
                yield Member(family.name, dim, Partial(chosen, index, numbers), plain, truth)


def rotation(random: np.random.Generator, dim: int) -> np.ndarray:
    """Uniform among the orthogonal matrices."""
    turn, triangle = np.linalg.qr(random.standard_normal((dim, dim)))
    return turn * np.sign(np.diagonal(triangle))


def log_uniform(random: np.random.Generator, low: float, high: float, size: int | None = None) -> Any:
    return np.exp(random.uniform(np.log(low), np.log(high), size))
