"""What is asked of a release and of this tree alike. `record.py` stores the release's side."""

import contextlib
import io
import json
import math
import shlex
import zipfile
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import optax
import polars as pl
import typer

import jais
from experiments.release import RELEASES
from jais import Gaussian, Mixture, Problem, StudentT, Uniform, samplers
from jais import distributions as families
from jais.cli.main import app, execute

FOLDER = Path(__file__).parent
STEPS_SAVED, BATCH = 3, 128
# While a release is being recorded, it has no file yet.
RECORDS = {
    release: json.loads(path.read_text())
    for release in RELEASES
    if (path := FOLDER / release / "release.json").exists()
}


def names_in(archive):
    """A pair of a release and a name, for each file in an archive that several releases may have."""
    for path in sorted(FOLDER.glob(f"*/{archive}")):
        with zipfile.ZipFile(path) as files:
            yield from ((path.parent.name, name) for name in files.namelist())


def stored(release, archive, name, folder):
    with zipfile.ZipFile(FOLDER / release / archive) as files:
        return files.extract(name, folder)


def by_source(kind):
    """What the releases gave for each program or command line, so that one which they share runs once."""
    found = {}
    for release, record in RECORDS.items():
        for name, entry in record[kind].items():
            source, output = entry if kind == "programs" else (name, entry)
            found.setdefault(source, {})[release, name] = output
    return found


def _tilted_mean(make, start=lambda: Gaussian(0.5, 2.0), **options):
    return lambda: (make(Problem(Gaussian(0.0, 1.0).log_density, jnp.exp), BATCH, **options), start(), math.exp(0.5))


def _mean_square(target, truth):
    def build():
        return samplers.fixed(Problem(target().log_density, lambda x: jnp.sum(x**2)), BATCH), target(), truth

    return build


def _pair():
    return Mixture([Gaussian(0.0, 2.0), Gaussian(1.5, 2.0)])


def _momentum(problem, size):
    def update(key, proposal, velocity, draws, guide):
        velocity = 0.3 * velocity + (guide.weights @ draws.points - proposal.mean)
        return proposal.replace(mean=proposal.mean + velocity), velocity

    return samplers.adaptive(problem, samplers.Rule(update, lambda proposal: jnp.zeros(())), size)


def _self_normalized(problem, size):
    return samplers.cross_entropy(Problem(problem.log_density, problem.integrand, normalized=False), size)


def _printed_mixture(problem, size):
    """Its factor of the number of components cancels only in a ratio."""
    return samplers.hard_mixture_as_printed(Problem(problem.log_density, problem.integrand, normalized=False), size)


def _self_tuning(problem, size):
    return samplers.self_tuning(problem, size, adapt_steps=5)


def _drift():
    motion = jais.paths.Diffusion(lambda t, x: 0.0, lambda t, x: 1.0, 0.0, jnp.linspace(0, 1, 5))
    sampler = samplers.natural_gradient(motion.problem(lambda path: jnp.exp(path[-1])), BATCH, adapt_steps=5)
    return sampler, motion.proposal(jais.paths.cosine(2)), math.exp(0.5)


# Name: a function that gives a sampler, its start and the right answer.
RUNS = {
    "adaptive": _tilted_mean(_momentum),
    "algorithm1_as_printed": _tilted_mean(samplers.algorithm1_as_printed),
    "amis": _tilted_mean(samplers.amis, max_steps=8),
    "cross_entropy": _tilted_mean(samplers.cross_entropy),
    "cross_entropy, self-normalised": _tilted_mean(_self_normalized),
    "cross_entropy, by optax": _tilted_mean(partial(samplers.cross_entropy, optimizer=optax.adam(0.1))),
    "fixed": _tilted_mean(samplers.fixed),
    "hard_mixture": _tilted_mean(samplers.hard_mixture, _pair, adapt_steps=5),
    "hard_mixture_as_printed": _tilted_mean(_printed_mixture, _pair),
    "mcmc_driven": _tilted_mean(samplers.mcmc_driven, num_centers=4, adapt_steps=5),
    "mixture_em": _tilted_mean(samplers.mixture_em, _pair, adapt_steps=5),
    "moment_matching": _tilted_mean(samplers.moment_matching),
    "moment_matching, pooled": _tilted_mean(samplers.moment_matching, history="all"),
    "natural_gradient": _drift,
    "population": _tilted_mean(samplers.population, num_centers=4, adapt_steps=5),
    "self_tuning": _tilted_mean(_self_tuning),
    "variance_minimization": _tilted_mean(samplers.variance_minimization),
    "variance_minimization_as_printed": _tilted_mean(samplers.variance_minimization_as_printed),
    "Bernoulli": _mean_square(lambda: families.Bernoulli(0.4), 0.4),
    "Exponential": _mean_square(lambda: families.Exponential(2.0), 0.5),
    "Gamma": _mean_square(lambda: families.Gamma(3.0, 2.0), 3.0),
    "Gaussian": _mean_square(lambda: Gaussian([1.0, 0.0], [[1.0, 0.5], [0.5, 2.0]]), 4.0),
    "Gumbel": _mean_square(lambda: families.Gumbel(0.0, 1.0), 1.9781120),
    "InverseCDF": _mean_square(lambda: families.InverseCDF(jnp.sqrt), 0.5),
    "LogNormal": _mean_square(lambda: families.LogNormal(0.0, 0.3), math.exp(0.18)),
    "Marginals": _mean_square(lambda: families.Marginals([Gaussian(0.0, 1.0), Uniform(0.0, 3.0)]), 4.0),
    "Mixture": _mean_square(_pair, 3.125),
    "Poisson": _mean_square(lambda: families.Poisson(2.0), 6.0),
    "StudentT": _mean_square(lambda: StudentT(1.0, 1.0, 12.0), 2.2),
    "Uniform": _mean_square(lambda: Uniform(0.0, 3.0), 3.0),
    "Weibull": _mean_square(lambda: families.Weibull(2.0, 1.5), 2.25),
    "defensive_mixture": _mean_square(lambda: families.defensive_mixture(Gaussian(0.0, 1.0), Uniform(0.0, 3.0)), 1.2),
}


def results():
    """One of each result that a user may have saved."""
    risk = jais.estimators.tail_risk(jnp.arange(100.0), level=0.8)
    posterior = jais.Posterior(risk.value_at_risk, jnp.arange(4.0), jnp.zeros(4), 2)
    return {"risk": risk, "posterior": posterior, "key": jax.random.key(3)}


def flags():
    """Each command's options, with whether each takes a value and with its default."""
    commands = typer.main.get_command(app).commands
    return {
        f"{name} {flag}": [not getattr(option, "is_flag", False), _default(option)]
        for name, command in commands.items()
        for option in command.params
        for flag in option.opts
    }


def _default(option):
    """As it would be typed. A flag that may be repeated holds its default in a list."""
    return " ".join(option.default) if isinstance(option.default, list) else str(option.default)


def lay_out(inputs):
    """Write the examples' input files into the present folder."""
    Path("examples").mkdir(exist_ok=True)
    for name, text in inputs.items():
        Path(name).write_text(text)


def printed_by(code):
    with contextlib.redirect_stdout(io.StringIO()) as stream:
        exec(code, {"__name__": "__main__"})
    return stream.getvalue()


def output_of(line):
    """The rows that a command line writes or prints, or its JSON. It runs in the present folder."""
    arguments = shlex.split(line)[1:]
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())) as stream, jax_in_float64():
        assert execute(arguments) == 0
    written = "-o" in arguments
    text = (Path(arguments[arguments.index("-o") + 1]).read_bytes() if written else stream.buffer.getvalue()).decode()
    return json.loads(text) if text[0] in "[{" else pl.read_csv(io.StringIO(text), infer_schema_length=None).to_dicts()


@contextlib.contextmanager
def jax_in_float64():
    # Not JAX's context manager, which other threads would not see.
    previous = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    try:
        yield
    finally:
        jax.config.update("jax_enable_x64", previous)
