"""The float type that a command works in."""

import contextlib
import enum
from collections.abc import Iterator
from typing import Annotated

import jax
import typer

from jais.io.messages import InputError, Notes


class FloatType(enum.StrEnum):
    FLOAT32 = "float32"
    FLOAT64 = "float64"


Precision = Annotated[FloatType | None, typer.Option(help="Default float64, or float32 on a TPU.")]


@contextlib.contextmanager
def working_in(precision: FloatType | None, notes: Notes) -> Iterator[None]:
    """For all threads, which JAX's own context manager would not reach."""
    offered = jax.default_backend() != "tpu"
    wide = offered if precision is None else precision == FloatType.FLOAT64
    if wide and not offered:
        raise InputError("a TPU offers only --precision float32; for float64, set JAX_PLATFORMS=cpu")
    if not wide:
        notes.assumptions.append("Numbers are float32, whose rounding is part of each error.")
    previous = jax.config.read("jax_enable_x64")
    jax.config.update("jax_enable_x64", wide)
    try:
        yield
    finally:
        jax.config.update("jax_enable_x64", previous)
