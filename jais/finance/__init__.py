"""Models, contracts, closed forms and prices."""

from jais.finance.black_scholes import ImpliedVolatility, closed_form, implied_volatility
from jais.finance.chain import price_chain
from jais.finance.contracts import European
from jais.finance.models import BlackScholes
from jais.finance.pricing import Pricing, price

__all__ = [
    "BlackScholes",
    "European",
    "ImpliedVolatility",
    "Pricing",
    "closed_form",
    "implied_volatility",
    "price",
    "price_chain",
]
