"""Models, contracts, prices, Greeks and portfolio risk."""

from jais.finance.barrier import Barrier
from jais.finance.black_scholes import ImpliedVolatility, implied_volatility
from jais.finance.chain import greeks_chain, price_chain
from jais.finance.contracts import Asian, Basket, Digital, European, PathPayoff
from jais.finance.models import BlackScholes, Heston
from jais.finance.portfolio import Portfolio, PortfolioRisk, portfolio_risk
from jais.finance.pricing import price
from jais.finance.reference import closed_form
from jais.finance.sensitivities import Greeks, greeks
from jais.finance.settings import Pricing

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
