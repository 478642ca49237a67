"""A NumPyro model as a log density."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array

from jais.tasks.parameters import Transformed


def from_numpyro(model: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Callable[[Any], Array], Transformed]:
    """The `log_density` and the `initial` of `jais.posterior`, for `model(*args, **kwargs)`.

    The density is of the unconstrained parameters, with their Jacobians, so its integral is the model's evidence.
    Results come back constrained, with the model's deterministic sites. Every latent site must be continuous.
    """
    from numpyro import handlers
    from numpyro.infer import init_to_median, util

    key, start = jax.random.key(0), init_to_median()
    sites = handlers.trace(handlers.substitute(handlers.seed(model, key), substitute_fn=start)).get_trace(
        *args, **kwargs
    )
    latent = {name: site for name, site in sites.items() if site["type"] == "sample" and not site["is_observed"]}
    if discrete := [name for name, site in latent.items() if site["fn"].support.is_discrete]:
        raise ValueError(
            f"the site {discrete[0]!r} must be continuous or observed: sum it out, as MixtureSameFamily does"
        )
    if not latent:
        raise ValueError("the model must have a latent site")
    if sampled := [
        name for name, site in sites.items() if site["type"] == "plate" and len(site["value"]) < site["args"][0]
    ]:
        raise ValueError(f"the plate {sampled[0]!r} must not subsample, since the evidence is that of all the data")
    info = util.initialize_model(
        key, model, init_strategy=start, model_args=args, model_kwargs=kwargs, validate_grad=False
    )

    def constrain(point: Any) -> Any:
        return util.constrain_fn(model, args, kwargs, point, return_deterministic=True)

    def unconstrain(point: Any) -> Any:
        return util.unconstrain_fn(model, args, kwargs, {name: point[name] for name in latent})

    return lambda point: -info.potential_fn(point), Transformed(info.param_info.z, constrain, unconstrain)
