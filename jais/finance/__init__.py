"""Models, contracts, prices, Greeks and portfolio risk."""

from jais.finance.contracts.barrier import Barrier
from jais.finance.contracts.options import Asian, Basket, Digital, European, PathPayoff
from jais.finance.models.processes import BlackScholes, Heston
from jais.finance.pricing.chain import greeks_chain, price_chain
from jais.finance.pricing.sensitivities import Greeks, greeks
from jais.finance.pricing.settings import Pricing
from jais.finance.pricing.single import price
from jais.finance.reference.black_scholes import ImpliedVolatility, implied_volatility
from jais.finance.reference.closed_forms import closed_form
from jais.finance.risk.portfolio import PortfolioRisk, portfolio_risk
from jais.finance.risk.positions import Portfolio

__all__ = [
    "Asian",
    "Barrier",
    "Basket",
    "BlackScholes",
    "Digital",
    "European",
    "Greeks",
    "Heston",
    "ImpliedVolatility",
    "PathPayoff",
    "Portfolio",
    "PortfolioRisk",
    "Pricing",
    "closed_form",
    "greeks",
    "greeks_chain",
    "implied_volatility",
    "portfolio_risk",
    "price",
    "price_chain",
]
