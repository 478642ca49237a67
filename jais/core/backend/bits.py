"""Random bits, which are the same on both backends."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jais.core.backend.switch import numpy_form

_MOST_LANES = 256


def _threefry(key: Any, low: Any, ones: int = 1) -> tuple[Any, Any]:
    """JAX's generator, Threefry-2x32 (Salmon, Moraes, Dror and Shaw 2011), at the counters (0, `low`).

    They are uint32, or a Python integer with one in each lane of 64 bits that has a 1 in `ones`.
    """
    mask, words = (2**32 - 1) * ones, [int(key[0]) * ones, int(key[-1]) * ones]
    words.append(words[0] ^ words[1] ^ 0x1BD11BDA * ones)
    high, low = words[0], (low + words[1]) & mask
    for block in range(1, 6):
        for turn in (13, 15, 26, 6) if block % 2 else (17, 29, 16, 24):
            high = (high + low) & mask
            low = ((low << turn | low >> 32 - turn) & mask) ^ high
        high, low = (high + words[block % 3]) & mask, (low + ((words[(block + 1) % 3] + block * ones) & mask)) & mask
    return high, low


def _counted(key: Any, count: int) -> tuple[Any, ...]:
    """Both words at the first counters. A few are quicker as one long integer than by 150 calls of NumPy."""
    if count > _MOST_LANES:
        return _threefry(key, np.arange(count, dtype=np.uint32))
    counters = int.from_bytes(np.arange(count, dtype="<u8").tobytes(), "little")
    words = _threefry(key, counters, ones=((1 << 64 * count) - 1) // (2**64 - 1))
    return tuple(np.frombuffer(word.to_bytes(8 * count, "little"), "<u4")[::2] for word in words)


@numpy_form(lambda key, number: np.array(_threefry(key, int(number) % 2**32), np.uint32))
def fold_in(key: Array, number: Any) -> Array:
    return jax.random.fold_in(key, number)


def _random_bits(key: Any, shape: tuple[int, ...]) -> Any:
    return np.bitwise_xor(*_counted(key, math.prod(shape))).reshape(shape)


@numpy_form(_random_bits)
def random_bits(key: Array, shape: tuple[int, ...]) -> Array:
    """Of 32 bits each. With JAX's default generator, both backends give the same."""
    return jax.random.bits(key, shape, jnp.uint32)


def _long_bits(key: Any, count: int) -> Any:
    high, low = (word.astype(np.uint64) for word in _counted(key, count))
    return high << 32 | low


@numpy_form(_long_bits)
def long_bits(key: Array, count: int) -> Array:
    """Likewise, of 64 bits each."""
    return jax.random.bits(key, (count,), jnp.uint64)


@numpy_form(lambda key: key)
def key_words(key: Array) -> Array:
    return jax.random.key_data(key)
