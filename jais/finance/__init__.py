"""Models, contracts, prices, Greeks and portfolio risk."""

from jais.finance.calibration.parametric import Calibration, calibrate
from jais.finance.calibration.surface import Surface, fit_surface
from jais.finance.contracts.asian import Asian
from jais.finance.contracts.autocallable import Autocallable
from jais.finance.contracts.barrier import Barrier
from jais.finance.contracts.base import Contract, PricePath
from jais.finance.contracts.custom import PathPayoff
from jais.finance.contracts.double_barrier import DoubleBarrier
from jais.finance.contracts.early_exercise import EarlyExercise
from jais.finance.contracts.exercise import American, Bermudan
from jais.finance.contracts.lookback import Lookback
from jais.finance.contracts.options import Basket, Digital, European
from jais.finance.contracts.seasoned import Seasoned
from jais.finance.models.assets import Assets
from jais.finance.models.base import Model
from jais.finance.models.black_scholes import BlackScholes, Merton
from jais.finance.models.heston import Bates, Heston
from jais.finance.models.local import DiffusionModel, LocalVolatility
from jais.finance.models.market import Curve
from jais.finance.pricing.breakdown import breakdown
from jais.finance.pricing.chain import greeks_chain, price_chain
from jais.finance.pricing.scenarios import reprice
from jais.finance.pricing.sensitivities import CrossGreeks, Greeks, greeks
from jais.finance.pricing.settings import Pricing
from jais.finance.pricing.single import price
from jais.finance.reference.closed_forms import closed_form
from jais.finance.reference.implied import ImpliedVolatility, implied_volatility
from jais.finance.risk.exposures import Exposures, portfolio_greeks
from jais.finance.risk.portfolio import PortfolioRisk, portfolio_risk
from jais.finance.risk.positions import Portfolio
from jais.finance.risk.scenario import Scenario

__all__ = [
    "American",
    "Asian",
    "Assets",
    "Autocallable",
    "Barrier",
    "Basket",
    "Bates",
    "Bermudan",
    "BlackScholes",
    "Calibration",
    "Contract",
    "CrossGreeks",
    "Curve",
    "DiffusionModel",
    "Digital",
    "DoubleBarrier",
    "EarlyExercise",
    "European",
    "Exposures",
    "Greeks",
    "Heston",
    "ImpliedVolatility",
    "LocalVolatility",
    "Lookback",
    "Merton",
    "Model",
    "PathPayoff",
    "Portfolio",
    "PortfolioRisk",
    "PricePath",
    "Pricing",
    "Scenario",
    "Seasoned",
    "Surface",
    "breakdown",
    "calibrate",
    "closed_form",
    "fit_surface",
    "greeks",
    "greeks_chain",
    "implied_volatility",
    "portfolio_greeks",
    "portfolio_risk",
    "price",
    "price_chain",
    "reprice",
]
