"""Which coordinates are a density's scale parameters.

Under the variational Gaussian, the even part of the white gradient at w is about T(w, w, ·) / 2, where T holds the
third derivatives. A scale parameter's own gradient is quadratic in all the coordinates that it scales, so it has the
most of that: its variance is the parameter's strength. Each one's terms are taken out before the next is chosen.
"""

from jax import Array

from jais.adapt import tuning
from jais.adapt.explore.newton.gaussian import Variational
from jais.adapt.guide import Guide
from jais.core.backend import xp
from jais.core.draws import Draws, Probes
from jais.core.normal import random_normal
from jais.core.pytree import Pytree, select, static

_WIDTH = 0.5  # Of the points. At the Gaussian's own, a few would make all the variance.


class Leads(Pytree):
    """The scale parameters are the first `count` of the coordinates' `order`. `white` is half of the points."""

    gaussian: Variational
    white: Array
    order: Array
    count: Array


class LeadSearch(Pytree):
    """One round of so many `pairs` of opposite points, unless the density is nearly Gaussian."""

    pairs: int = static()
    max_leads: int = static()

    def init(self, gaussian: Variational) -> Leads:
        dim = len(gaussian.centre)
        return Leads(gaussian, xp.zeros((self.pairs, dim)), xp.arange(dim, dtype=xp.int32), xp.int32(0))

    def begun(self, key: Array, state: Leads, max_steps: Array) -> Leads:
        return state.replace(white=random_normal(key, state.white.size).reshape(state.white.shape))

    def propose(self, state: Leads) -> Probes:
        offsets = _WIDTH * state.white @ state.gaussian.root.T
        return Probes(state.gaussian.centre + xp.vstack([offsets, -offsets]))

    def update(self, key: Array, state: Leads, draws: Draws, guide: Guide) -> Leads:
        root, white, slots = state.gaussian.root, state.white, self.max_leads
        even = xp.mean(guide.scores.reshape(2, self.pairs, -1), axis=0) @ root / _WIDTH**2
        even, directions = even - xp.mean(even, axis=0), root / xp.linalg.norm(root, axis=1, keepdims=True)
        places, is_free, count = xp.full(len(root), slots), xp.ones(len(root), bool), xp.int32(0)
        crookedness = xp.zeros(())
        for slot in range(slots):
            strengths, variances = _strengths(directions, white, even)
            # A curved ridge looks like a funnel led by its other coordinate, but for what each leaves.
            first, second = xp.argsort(-xp.where(is_free, strengths, -xp.inf))[:2]
            rests = [_without(directions[each], white, even) for each in (first, second)]
            is_second = is_free[second] & (xp.sum(rests[1] ** 2) < tuning.BETTER_LEAD * xp.sum(rests[0] ** 2))
            lead, left = select(is_second, (second, rests[1]), (first, rests[0]))
            # A density that bends across the axes has no coordinate that stands out, or that explains much.
            is_strong = strengths[lead] > tuning.LEADING * xp.median(variances)
            is_strong |= xp.sum(left**2) < (1 - tuning.LEADING_SHARE) * xp.sum(even**2)
            # A strength is a difference of noisy terms. What a lead takes out is steadier, if that is most of the rest.
            taken, remaining = xp.sum(even**2 - left**2) / (3 * self.pairs), xp.sum(left**2) / (3 * self.pairs)
            size = xp.maximum(strengths[lead], xp.where(remaining < tuning.BETTER_LEAD * taken, taken, 0.0))
            is_strong &= (count == slot) & is_free[lead] & ((size > tuning.LEAST_STRENGTH) | (slot == 0))
            places, count = xp.where((xp.arange(len(root)) == lead) & is_free, slot, places), count + is_strong
            crookedness = xp.where(is_strong, remaining, crookedness)
            # Their tables will be independent.
            even, is_free = left, is_free & (xp.abs(directions @ directions[lead]) < tuning.LEADS_APART)
        order = xp.argsort(places).astype(xp.int32)
        return state.replace(order=order, count=count * (crookedness < tuning.MAX_CROOKEDNESS))

    def done(self, state: Leads) -> Array:
        return ~((state.gaussian.misfit > tuning.STRAIGHT) & (state.gaussian.misfit < tuning.MISLED))


def _strengths(directions: Array, white: Array, even: Array) -> tuple[Array, Array]:
    """And the whole variances. Products with the coordinate itself do not count, since those show a scaled one."""
    own = even @ directions.T
    variances, slopes = xp.mean(own**2, axis=0), (own * (white @ directions.T)).T @ white / len(white)
    explained = xp.sum(slopes**2, axis=1) - xp.sum(slopes * directions, axis=1) ** 2 / 2
    return xp.nan_to_num(variances - explained), variances


def _without(direction: Array, white: Array, even: Array) -> Array:
    """Less the part along this direction, and the regression on its products with each coordinate."""
    products = white * (white @ direction)[:, None]
    products, even = products - xp.mean(products, axis=0), even - xp.outer(even @ direction, direction)
    return xp.asarray(even - products @ xp.linalg.solve(products.T @ products, products.T @ even))
