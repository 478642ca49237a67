"""What `jais risk` found, as tables, as JSON and on a screen."""

import dataclasses
import json
import math
from typing import Any

import numpy as np
import polars as pl

from jais.cli import display, output
from jais.cli.valuation import STATUS_NAMES
from jais.core.estimate import Estimate
from jais.finance import Exposures, PortfolioRisk
from jais.io.books.portfolios import AT_RISK
from jais.io.books.positions import Book
from jais.io.books.sizes import Reconciliation
from jais.io.messages import Notes, count

_SCREEN_ROWS = 20


@dataclasses.dataclass(frozen=True)
class Findings:
    """The book's tables hold the contributions, the Greeks and the scenario. `value` includes the cash."""

    positions: pl.DataFrame
    underlyings: pl.DataFrame
    reconciliation: Reconciliation | None
    risk: PortfolioRisk
    value: float
    level: float
    horizon_days: float
    notes: Notes

    @classmethod
    def of(cls, book: Book, risk: PortfolioRisk, greeks: Exposures, cash: float, *rest: Any) -> "Findings":
        table, scenario = book.positions, risk.scenario
        assert scenario is not None
        columns = np.tile(np.where((table["status"] == "ok").to_numpy(), 0.0, np.nan), (2, 1))
        columns[:, table.select(AT_RISK).to_series().to_numpy()] = (
            risk.contributions.value,
            risk.contributions.std_error,
        )
        at = table.columns.index("status") + 1
        added = pl.DataFrame({"contribution": columns[0], "contribution_std_error": columns[1]}).fill_nan(None)
        positions = table[:, :at].hstack(added).hstack(table[:, at:])
        totals = (
            positions.filter(AT_RISK).group_by("underlying").agg(pl.sum("contribution"), pl.first("currency", "fx"))
        )
        underlyings = book.underlyings.join(totals, on="underlying", how="left", maintain_order="left")
        fx = underlyings["fx"].to_numpy()
        found = {"delta": greeks.delta, "gamma": greeks.gamma, "vega": greeks.vega, "theta": greeks.theta}
        found |= {"scenario_spot": scenario.spot, "scenario_volatility": scenario.volatility}
        underlyings = underlyings.with_columns(
            pl.Series(name, np.asarray(values, float) / (fx if name in ("delta", "gamma") else 1))
            for name, values in found.items()
        )
        return cls(positions, underlyings, book.reconciliation, risk, float(risk.value) + cash, *rest)

    @property
    def num_left_out(self) -> int:
        return int((self.positions["status"] != "ok").sum())

    @property
    def largest(self) -> pl.DataFrame:
        """The underlyings, by the size of their contributions."""
        return self.underlyings.sort(pl.col("contribution").abs(), descending=True, maintain_order=True)

    @property
    def scenario_text(self) -> str:
        assert self.risk.scenario is not None
        return f"The likeliest way to lose {display.amount(float(self.risk.scenario.loss))}"

    def summary(self) -> dict[str, Any]:
        def finite(value: Any) -> float | None:
            return float(value) if math.isfinite(value) else None

        def measure(estimate: Estimate) -> dict[str, Any]:
            numbers = map(finite, (estimate.value, estimate.std_error, *estimate.interval()))
            named = dict(zip(("value", "std_error", "ci_low", "ci_high"), numbers, strict=True))
            return {**named, "status": STATUS_NAMES[int(estimate.status)]}

        assert self.risk.scenario is not None
        return {
            "level": self.level,
            "horizon_days": self.horizon_days,
            "value": finite(self.value),
            "value_at_risk": measure(self.risk.value_at_risk),
            "expected_shortfall": measure(self.risk.expected_shortfall),
            "evaluations": int(self.risk.expected_shortfall.num_evaluations),
            "positions_left_out": self.num_left_out,
            "scenario": {"loss": finite(self.risk.scenario.loss), "distance": finite(self.risk.scenario.distance)},
            "reconciliation": self.reconciliation and dataclasses.asdict(self.reconciliation),
            "assumptions": self.notes.assumptions,
            "warnings": self.notes.warnings,
        }

    def document(self) -> bytes:
        tables = {name: json.loads(getattr(self, name).write_json()) for name in ("underlyings", "positions")}
        return json.dumps(self.summary() | tables, indent=2).encode() + b"\n"

    def sheets(self) -> dict[str, pl.DataFrame]:
        rows: list[tuple[str, Any]] = []
        for name, entry in self.summary().items():
            if isinstance(entry, dict):
                rows += [(f"{name} {part}", cell) for part, cell in entry.items()]
            else:
                rows += [(name, cell) for cell in (entry if isinstance(entry, list) else [entry])]
        names, cells = zip(*rows, strict=True)
        summary = pl.DataFrame([pl.Series("name", names), pl.Series("value", cells, dtype=pl.Object)])
        return {"positions": self.positions, "underlyings": self.underlyings, "summary": summary}

    def show(self) -> None:
        # Standard output may be all that is kept, so it must not pass for the whole book's.
        if self.num_left_out:
            print(f"NOT the risk of the whole book: {count(self.num_left_out, 'position')} left out.")
        print(f"Value today: {display.amount(self.value)}")
        print(f"{self.reconciliation}\n" if self.reconciliation else "")
        output.show_table(display.measure_columns(self.risk, self.level))
        print()
        output.show_table(display.contribution_columns(self.positions, _SCREEN_ROWS))
        if len(self.positions) > _SCREEN_ROWS:
            print(f"… and {len(self.positions) - _SCREEN_ROWS:,} more: write them all with -o FILE.")
        largest = self.largest.head(_SCREEN_ROWS)
        print()
        output.show_table(display.underlying_columns(largest))
        print(f"\nGreeks. {display.GREEK_UNITS}")
        output.show_table(display.greek_columns(largest))
        print(f"\n{self.scenario_text}:")
        output.show_table(display.scenario_columns(largest))
