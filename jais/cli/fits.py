"""From a chain's rows to a model of each underlying, with the reason for each quote that is left out."""

import dataclasses
import datetime
from typing import Any

import numpy as np
import polars as pl

from jais import finance
from jais.cli.valuation import STATUS_NAMES
from jais.core.padding import in_blocks
from jais.core.pytree import take
from jais.finance.calibration.parametric import fitted
from jais.finance.calibration.parity import Parity, implied_market
from jais.finance.calibration.quotes import Chain, Market, Smiles
from jais.finance.calibration.surface import surface_in
from jais.io.chains.prices import read_market_price
from jais.io.chains.quotes import Quotes
from jais.io.chains.units import read_volatility
from jais.io.messages import InputError, count, quoted
from jais.io.model_files import KINDS, SURFACE, SavedModel
from jais.io.roles.fields import Fields

_SAME_EXPIRY = 0.2 / 365  # Years. Quotes of one expiry that were taken at different times of day are closer.
_LEAST_STRIKES = 3  # Of an expiry.
# The starts of a fit, beside its variance. With jumps there are several minima.
_VARIANCE_START = {"kappa": 2.0, "xi": 0.8, "rho": -0.5}
_JUMP_STARTS = (
    {"jump_rate": 0.3, "jump_mean": -0.2, "jump_std": 0.15},
    {"jump_rate": 4.0, "jump_mean": -0.02, "jump_std": 0.05},
)


@dataclasses.dataclass
class Fit:
    """Of one underlying. `rows` are the file's that were fitted, and `residuals` theirs."""

    saved: SavedModel
    parity: Parity
    rows: np.ndarray
    residuals: np.ndarray

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))

    @property
    def name(self) -> str:
        return self.saved.underlying or "the underlying"


class Fitter:
    """It flags the rows that it leaves out, and keeps the market's volatility for each row that has one."""

    def __init__(self, fields: Fields, quotes: Quotes, kind: str) -> None:
        self.fields, self.quotes, self.kind = fields, quotes, kind
        self.maturity = quotes.maturity.copy()
        self.volatility, self.spread = np.full((2, fields.size), np.nan)
        self.chain = self._chain()

    def fits(self) -> list[Fit]:
        """An underlying that cannot be fitted gets a warning, unless none can."""
        found, faults = [], []
        usable = pl.DataFrame({"name": self.quotes.underlying}).with_row_index().filter(self.fields.status == "ok")
        for group in usable.partition_by("name"):
            name, rows = group["name"][0], group["index"].to_numpy()
            try:
                found.append(self._fit(name, rows))
            except ValueError as error:
                faults.append(f"for {quoted(name)}, {error}" if name else str(error))
                self._kept(rows, np.ones(len(rows), bool), "too_few_quotes")
        if not found:
            counts = pl.Series("status", self.fields.status, pl.String).value_counts(sort=True).rows()
            reasons = ", ".join(f"{size:,} {status}" for status, size in counts)
            raise InputError(f"{faults[0] if faults else 'no quote can be fitted'} (rows: {reasons})")
        if faults:
            self.fields.notes.warnings.append(f"{count(len(faults), 'underlying')} got no model: {faults[0]}.")
        return found

    def _chain(self) -> Chain:
        fields, quotes = self.fields, self.quotes
        price, is_call, is_american = quotes.market_price.copy(), quotes.type == "call", quotes.is_american.copy()
        bid, ask = (fields.numbers(role).values for role in ("bid", "ask"))
        fields.flag((bid > ask) & (ask > 0), "crossed_quote")
        # Where the market is open, a row with only a last trade is stale.
        if np.sum(has_both := (bid > 0) & (ask > 0)) > np.sum(price > 0) / 4:
            fields.flag(~has_both & ~(np.isnan(bid) & np.isnan(ask) & fields.has("market_price")), "no_bid")
        if not (price > 0).any() and "volatility" in fields:
            price, is_american = self._from_volatilities(), np.zeros(fields.size, bool)
        elif not (price > 0).any():
            fields.lacks("market_price", "nor a bid and an ask, nor a volatility: ")
        fields.flag(~(price > 0), "missing_market_price")
        with np.errstate(all="ignore"):  # Prices may be in coins.
            spread = np.where(has_both, (ask - bid) * price / read_market_price(fields, quietly=True), np.nan)
        return Chain(quotes.strike.copy(), self.maturity, is_call, is_american, price, spread)

    def _from_volatilities(self) -> np.ndarray:
        fields, quotes = self.fields, self.quotes
        volatility = read_volatility(fields, np.full(fields.size, np.nan), np.zeros(fields.size, bool)).values
        fields.flag(~(volatility > 0), "missing_volatility")
        fields.notes.assumptions.append("The file has no prices, so its volatilities are fitted as they stand.")
        contract = quotes.strike, quotes.maturity, quotes.type == "call"
        market = {name: getattr(quotes, name) for name in ("spot", "rate", "dividend_yield")} | {
            "volatility": volatility
        }
        return np.array(
            in_blocks(
                lambda own, terms: finance.closed_form(
                    finance.European(*own), finance.BlackScholes(**terms | quotes.shared)
                ),
                contract,
                market,
            )
        )

    def _kept(self, rows: np.ndarray, unfit: np.ndarray, status: str) -> np.ndarray:
        self.fields.status[rows[unfit & (self.fields.status[rows] == "ok")]] = status
        return np.asarray(rows[~unfit])

    def _fit(self, name: str, rows: np.ndarray) -> Fit:
        days = self.quotes.date[rows]
        latest = np.nanmax(days, initial=0)
        rows = self._kept(rows, days < latest, "earlier_date")
        times = np.unique(self.maturity[rows])
        firsts = times[np.diff(times, prepend=-1) > _SAME_EXPIRY]
        self.maturity[rows] = firsts[np.searchsorted(firsts, self.maturity[rows], side="right") - 1]
        if len(rows) < _LEAST_STRIKES:
            raise ValueError(f"too few quotes are usable: {len(rows)}")
        # Quotes that were taken at other spots keep their moneyness.
        spot = float(np.median(self.quotes.spot[rows]))
        for column in (self.chain.strike, self.chain.price, self.chain.spread):
            column[rows] *= spot / self.quotes.spot[rows]
        parity = self._parity(rows, spot)
        rows = self._informative(rows, parity.market)
        model, residuals = self._model(name, take(self.chain, rows), parity.market, self.volatility[rows])
        date = datetime.date.fromordinal(int(latest)) if latest else None
        return Fit(SavedModel(name, date, model), parity, rows, np.asarray(residuals))

    def _parity(self, rows: np.ndarray, spot: float) -> Parity:
        """The file's own yield is rough, so it serves only where calls and puts imply none."""
        chain, fields = take(self.chain, rows), self.fields
        rate = self.quotes.shared.get("rate", self.quotes.rate[rows] if fields.has("rate") else None)
        if np.isnan(fields.given("dividend_yield")[rows]).all():
            parity = implied_market(chain, spot, rate, None)
            if len(parity.with_forward) or not fields.has("dividend_yield"):
                return parity
        return implied_market(chain, spot, rate, self.quotes.dividend_yield[rows])

    def _informative(self, rows: np.ndarray, market: Market) -> np.ndarray:
        chain = take(self.chain, rows)
        forwards = in_blocks(market.forward, chain.maturity)
        is_inside = chain.is_call == (chain.strike < forwards)
        options = list(zip(chain.maturity, chain.strike, strict=True))
        outside = {option for option, inside in zip(options, is_inside, strict=True) if not inside}
        rows = self._kept(rows, is_inside & np.array([each in outside for each in options]), "in_the_money")
        smiles = Smiles.of(take(self.chain, rows), market)
        self.volatility[rows], self.spread[rows] = smiles.volatility, smiles.spread
        self.fields.status[rows] = STATUS_NAMES[smiles.status]
        is_vague = (smiles.intrinsic > 0) & (self.chain.price[rows] - smiles.intrinsic < self.chain.spread[rows] / 2)
        rows = self._kept(rows, (smiles.status != 0) | is_vague, "no_time_value")
        times = np.unique(np.stack([self.maturity[rows], self.chain.strike[rows]], axis=1), axis=0)[:, 0]
        expiries, strikes = np.unique(times, return_counts=True)
        thin = np.isin(self.maturity[rows], expiries[strikes < _LEAST_STRIKES]) & (self.kind == SURFACE)
        if not len(rows := self._kept(rows, thin, "too_few_quotes")):
            raise ValueError(f"no expiry has {_LEAST_STRIKES} strikes with a usable quote")
        return rows

    def _model(self, name: str, chain: Chain, market: Market, volatilities: np.ndarray) -> tuple[Any, Any]:
        warnings, subject = self.fields.notes.warnings, f"For {quoted(name)}," if name else "Here"
        kind, names = KINDS[self.kind]
        if len(np.unique(chain.maturity)) == 1:
            if "kappa" in names:
                raise ValueError(
                    f"one expiry is too few for --model {self.kind}: add another, or fit merton or {SURFACE}"
                )
            warnings.append(f"{subject} there is only one expiry, so the model knows nothing of any other.")
        if self.kind == SURFACE:
            surface = surface_in(market, chain)
            return surface.model, surface.residuals
        level = float(np.median(volatilities))
        fits, weights = [], Smiles.of(chain, market).weights
        for jumps in _JUMP_STARTS if "jump_rate" in names else [{}]:
            start = {"volatility": 0.8 * level, "v0": level**2, "theta": level**2, **_VARIANCE_START, **jumps}
            model = kind(market.spot, market.rate, dividend_yield=market.dividend_yield, **{n: start[n] for n in names})
            fits.append(fitted(model, chain))
        best = min(fits, key=lambda fit: np.sum((weights * fit.residuals) ** 2))
        if not best.ok:
            warnings.append(f"{subject} {best.message}. The model may not suit this market: see its residuals.")
        return best.model, best.residuals
