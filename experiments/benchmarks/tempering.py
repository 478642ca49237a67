"""The log evidence from BlackJAX's tempered SMC, with any kind of move."""

from collections.abc import Callable
from typing import Any

import blackjax
import jax

from experiments.problems.tuning.evidence import Model


def tempering_error(model: Model, count: int, sampler_for: Callable[[Any], Any]) -> Callable[[int], float]:
    """For a seed. `sampler_for(state)` gives each level's sampler, scaled to the `count` particles."""
    initial = model.initial()

    def advance(carry: Any) -> Any:
        key, state, total = carry
        key, step_key = jax.random.split(key)
        state, info = sampler_for(state).step(step_key, state)
        return key, state, total + info.log_likelihood_increment

    @jax.jit
    def run(key: Any) -> Any:
        state = blackjax.smc.tempered.init(initial.sample(jax.random.fold_in(key, 9), count).reshape(count, -1))
        return jax.lax.while_loop(lambda carry: carry[1].tempering_param < 1, advance, (key, state, 0.0))[2]

    return lambda seed: float(run(jax.random.key(seed))) - model.log_evidence
