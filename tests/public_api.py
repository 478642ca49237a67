"""The public names and their signatures. `python -m tests.public_api` pins them in public_api.txt."""

import enum
import importlib
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

MODULES = (
    "",
    ".finance",
    ".samplers",
    ".adapt",
    ".distributions",
    ".estimators",
    ".noise",
    ".paths",
    ".optimizers",
    ".plot",
    ".io",
    ".interop",
)

# Any other method serves the library itself, and may change.
MEMBERS = {
    "Distribution": "shape noise_dim transform log_density log_prob sample fit nudged widened outside_points replace",
    "Estimate": "ok message interval scaled log stack replace",
    "Status": "message",
    "Gaussian": "standard mean scale covariance as_full",
    "StudentT": "mean scale like",
    "ImpliedVolatility": "ok",
    "Mixture": "components component_log_densities",
    "Posterior": "expectation reweighted loo resample summary to_arviz",
    "Draws": "log_weights",
    "Replications": "mean std flagged rmse coverage",
    "Noise": "sample",
    "Sobol": "uniform",
    "Diffusion": "target path problem proposal",
    "Drift": "values shift",
    "Feedback": "drift",
    "Curve": "discount",
    "Model": "step start num_factors order valid carry deflator vega_level more_volatile",
    "Contract": "payoffs valid breakdown closed_form",
    "PricePath": "discount",
    "Calibration": "ok message",
    "Surface": "volatility forward",
    "Reliability": "index design_points shares importance mean_derivatives spread_derivatives exceedance names",
    "Adapter": "init propose update done",
    "Study": "integrate expectation probability reliability posterior tail_risk done num_evaluations ask tell estimate",
}
# Users read these and never build them, so their attributes are public and their constructors are not.
RESULTS = {"Estimate", "Posterior", "TailRisk", "Greeks", "ImpliedVolatility", "PortfolioRisk", "Pricing"}
RESULTS |= {"Guide", "Info", "Laplace", "Rejection", "Replications", "State", "Study", "PricePath"}
RESULTS |= {"Exposures", "Scenario", "Positions", "Summary", "ParameterSummary", "Reliability", "LeaveOneOut"}
RESULTS |= {"Calibration", "Surface"}


def public() -> Iterator[tuple[str, str, Any]]:
    """Each module's name, with each of its public names and objects."""
    for suffix in MODULES:
        module = importlib.import_module("jais" + suffix)
        for name in module.__all__:
            if callable(getattr(module, name)):
                yield module.__name__, name, getattr(module, name)


def signature(thing: Any) -> str:
    """Without annotations, whose text differs between versions of Python."""
    if inspect.isclass(thing) and issubclass(thing, enum.Enum):
        return f"({', '.join(f'{member.name}={member.value}' for member in thing)})"
    if inspect.isclass(thing) and (issubclass(thing, Exception) or getattr(thing, "_is_protocol", False)):
        return ""
    if thing.__name__ in RESULTS:
        return "".join(f" .{name}" for name in attributes(thing))
    parameters = inspect.signature(thing).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters if parameter.name != "self"]
    return re.sub(r"<function .*? at \w+>", "...", str(inspect.Signature(bare)))


def attributes(result: type) -> list[str]:
    """All fields, except where the docstring lists those that are public."""
    fields = list(inspect.signature(result).parameters)
    return (
        re.findall(r"(?m)^ {4}(\w+): ", inspect.getdoc(result))
        if result.__name__ in ("State", "Guide", "Study", "Reliability")
        else fields
    )


def member_names(name: str) -> list[str]:
    return MEMBERS.get(name, "").split()


def members(thing: Any) -> Iterator[tuple[str, Any]]:
    """A class's public methods and properties."""
    names = member_names(getattr(thing, "__name__", "")) + ["tilted"] * hasattr(thing, "tilted")
    return ((name, getattr(thing, name, None)) for name in names)


def signatures() -> list[str]:
    """A line for each public name, method and property."""
    lines = []
    for module, name, thing in public():
        lines.append(f"{module}.{name}{signature(thing)}")
        for part, member in members(thing):
            lines.append(f"{module}.{name}.{part}{'' if not callable(member) else signature(member)}")
    return lines


if __name__ == "__main__":
    Path(__file__).with_suffix(".txt").write_text("\n".join(signatures()) + "\n")
