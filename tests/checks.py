"""Assertions that statistical tests share."""

import contextlib

import jax
import numpy as np


def assert_agrees(estimate, truth, max_error, *, relative=True, truth_error=0.0):
    """The estimate is trusted, within four standard errors of the truth, and precise enough to mean it."""
    assert np.all(estimate.ok), estimate.message
    low, high = estimate.interval(1 - 6.3e-5)
    assert np.all((low - truth_error <= truth) & (truth <= high + truth_error)), f"{estimate} against {truth}"
    assert np.all(estimate.std_error <= max_error * (np.abs(truth) if relative else 1)), str(estimate)


def optimized(function):
    """`jax.jit` for a program that runs so often that it repays the optimisation which the tests turn off."""
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 1})


def coverage(estimate, truth, level=0.95):
    low, high = map(np.asarray, estimate.interval(level))
    return np.mean((low <= truth) & (truth <= high))


@contextlib.contextmanager
def compilations():
    """A list that gains an entry for each program compiled."""
    seen = []

    def listen(event, duration, **details):
        if event == "/jax/core/compile/backend_compile_duration":
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
