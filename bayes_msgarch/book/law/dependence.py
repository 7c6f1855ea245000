"""How the series' standardised returns z move together.

    z_t = lags(z_{t-1}, ...) + v_t,    v_t = b f_t + e_t

The lags are those of markets that close early. The factor f is the first principal component of v,
and has a model of its own. The rest e has a weighted covariance. It is normal, with a tail of its
own for each series, g exp(h g^2 / 2) (Tukey, 1977), and a Student scale that they all share. It is
wider on a day when the factor moves far, which matters to an option.

Arrays run over day and series, with NaN where a series has no return for just that day.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import linalg, special

# The memories of the covariance in days, and their weights. They were chosen on days to 2016.
_MEMORIES = {800: 0.8, 30: 0.2}
_OLDEST = 3000  # days that count at all
_CUT = 5.0  # so that no one day decides
_DEGREES = np.array([4, 4.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 15, 20, 30, 50, 200])
_COUPLINGS = np.linspace(0, 0.5, 26)
_TRIAL_BOOKS = 12  # at random, on which the degrees of freedom are estimated
_H_PER_FATNESS = 0.7  # with h = 0.7 / nu, Tukey's law has nearly the quantiles of Student's
_MOST_RIDGE = 0.02

_LONGEST_SHUT = 10  # days
LAGS = 3
_COMPONENTS = 3
# To count as early, a series needs this much of its variance foretold, and this likelihood ratio.
_LEAST_FORETOLD, _EVIDENCE = 0.02, 25.0


def day_weights(count: int) -> np.ndarray:
    """Those of the last days, oldest first. They add up to 1."""
    ages = np.arange(min(count, _OLDEST))[::-1]
    decays = [(1 - 1 / memory) ** ages for memory in _MEMORIES]
    return np.array(list(_MEMORIES.values())) @ [x / x.sum() for x in decays]


def filled(z: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(z), 0.0, np.clip(z, -_CUT, _CUT))


def correlations(values: np.ndarray, known: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each pair's, about zero, over the days on which both are `known`. Unknown values are 0."""
    weighted = values.T * weights
    products = weighted @ values
    squares = np.diag(products)[:, None] if known.all() else (weighted * values.T) @ known
    return products / np.sqrt(np.maximum(squares * squares.T, 1e-300))


def _components(z: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The leading principal components' weights, as rows, and the correlations behind them."""
    matrix = correlations(filled(z), ~np.isnan(z), np.ones(len(z)))
    size = len(matrix)
    vectors = linalg.eigh(matrix, subset_by_index=[max(size - count, 0), size - 1])[1]
    return vectors.T[::-1], matrix


@dataclass(frozen=True)
class Lags:
    """What the days before foretell of the series that close early: a vector autoregression."""

    early: np.ndarray  # those series
    axes: np.ndarray  # the portfolios that foretell them, over portfolio and series
    slopes: np.ndarray  # over lag and early series: one for each portfolio, and one for itself
    left: np.ndarray  # the share of each one's deviation that is not foretold

    @classmethod
    def of(cls, z: np.ndarray) -> Lags:
        values = filled(z)
        axes = _foretelling(z)
        portfolios = values @ axes.T
        early, slopes, left = [], [], []
        for series in range(z.shape[1] if z.shape[1] > 1 else 0):
            days = LAGS + np.flatnonzero(~np.isnan(z[LAGS:, series]))
            own, terms = values[days, series], np.column_stack([portfolios, values[:, series]])
            alone, together = (_regress(own, x)[1] for x in (terms[days - 1, -1:], terms[days - 1]))
            gain = np.log(alone / together)
            if gain > _LEAST_FORETOLD and gain * len(days) > _EVIDENCE:
                lagged = np.hstack([terms[days - 1 - lag] for lag in range(LAGS)])
                found, share = _regress(own, lagged)
                early.append(series)
                slopes.append(found.reshape(LAGS, -1))
                left.append(np.sqrt(share))
        by_lag = np.reshape(slopes, (len(early), LAGS, len(axes) + 1)).swapaxes(0, 1)
        return cls(np.array(early, dtype=int), axes, by_lag, np.array(left))

    def foretold(self, before: list[np.ndarray]) -> np.ndarray:
        """By early series and case, from the last days' z by series and case, the latest first."""
        terms = [
            slopes[:, :-1] @ (self.axes @ z) + slopes[:, -1:] * z[self.early]
            for slopes, z in zip(self.slopes, before, strict=True)
        ]
        return reduce(np.add, terms)

    def news(self, z: np.ndarray) -> np.ndarray:
        """The v of each day."""
        if not len(self.early):
            return z
        padded = np.pad(filled(z).T, ((0, 0), (LAGS, 0)))
        before = [padded[:, LAGS - lag : -lag] for lag in range(1, LAGS + 1)]
        news = z.copy()
        news[:, self.early] = (z[:, self.early] - self.foretold(before).T) / self.left
        return news


def _foretelling(z: np.ndarray) -> np.ndarray:
    """The leading components, and the few series that foretell the first, which those may miss."""
    axes, _ = _components(z, _COMPONENTS)
    values = filled(z)
    first = values[1:] @ axes[0]
    scores = first @ values[:-1] / np.sqrt(np.maximum(first**2 @ values[:-1] ** 2, 1e-300))
    leaders = np.where(scores**2 > _EVIDENCE, scores, 0)
    return np.vstack([axes, leaders / np.linalg.norm(leaders)]) if leaders.any() else axes


def _regress(values: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, float]:
    """The slopes, and the share of the variance that is left. The terms may repeat each other."""
    slopes = np.linalg.solve(terms.T @ terms + np.eye(terms.shape[1]), terms.T @ values)
    return slopes, float(np.sum((values - terms @ slopes) ** 2) / max(values @ values, 1e-300))


@dataclass(frozen=True)
class Anchor:
    """What is estimated on all the days alike, and so changes slowly."""

    lags: Lags
    weights: np.ndarray  # of each series in the factor
    correlations: np.ndarray
    degrees: float  # of the scale that all the rests share
    own_tail: float  # Tukey's h, of each rest by itself
    coupling: float  # c, where the rests' variance on a day goes with 1 - c + c f^2

    @classmethod
    def of(cls, z: np.ndarray, weights: np.ndarray | None = None) -> Anchor:
        lags = Lags.of(z)
        news = lags.news(z)
        (first,), matrix = _components(news, 1)
        if weights is None:
            # The factor's model grows wilder after falls, so it points to where the tail is longer.
            is_mixed = abs(first.sum()) < np.abs(first).sum() / 3
            side = -np.sum((filled(news) @ first) ** 3) if is_mixed else first.sum()
            weights = first * np.copysign(1, side) / np.sqrt(first @ matrix @ first)
        values, known = filled(news[-_OLDEST:]), ~np.isnan(z[-_OLDEST:])
        factor = values @ weights
        rest = values - np.outer(factor, matrix @ weights)
        squares = factor**2 / max(np.mean(factor**2), 1e-12)
        coupling = _coupling_of(rest, known, squares)
        rest /= np.sqrt(1 - coupling + coupling * squares)[:, None]
        return cls(lags, weights, matrix, *_tails_of(rest, known), coupling)

    def factor(self, z: np.ndarray) -> np.ndarray:
        """Its value on each day, from the series that have one, at the variance of all."""
        news = self.lags.news(z)
        values = np.nan_to_num(news) @ self.weights
        if len(days := np.flatnonzero(np.isnan(z).any(axis=1))):
            present = ~np.isnan(z[days]) * self.weights
            variances = np.einsum("ds,ds->d", present @ self.correlations, present)
            values[days] /= np.sqrt(np.maximum(variances, 1e-6))
        return values

    def caught_up(self, z: np.ndarray, shut: np.ndarray) -> np.ndarray:
        """The last days' z, with what the others lead one to expect of a series that was `shut`.

        That counts each series' last days without a price.
        """
        z, lags = z[-shut.max() - LAGS :].copy(), self.lags
        for row in range(LAGS, len(z)):
            news = lags.news(z[: row + 1])[-1]
            present = ~np.isnan(news) * self.weights
            with_present = self.correlations @ present
            expected = with_present * (filled(news) @ present) / max(present @ with_present, 1e-6)
            before = [filled(z[row - lag, :, None]) for lag in range(1, LAGS + 1)]
            expected[lags.early] = lags.foretold(before)[:, 0] + lags.left * expected[lags.early]
            z[row] = np.where(shut >= len(z) - row, expected, z[row])
        return z


def _coupling_of(rest: np.ndarray, known: np.ndarray, squares: np.ndarray) -> float:
    """The likeliest under a Laplace law, given the `squares` of the factor, whose mean is 1."""
    sizes = np.abs(rest) * known
    by_day = sizes @ (known.sum(axis=0) / np.maximum(sizes.sum(axis=0), 1e-12))
    counts = known.sum(axis=1)
    scales = np.sqrt(1 - _COUPLINGS[:, None] + _COUPLINGS[:, None] * squares)
    misfits = counts.sum() * np.log(1e-300 + (1 / scales) @ by_day) + np.log(scales) @ counts
    return float(_COUPLINGS[misfits.argmin()])


def _tails_of(rest: np.ndarray, known: np.ndarray) -> tuple[float, float]:
    """The degrees of freedom that the rests share, and Tukey's h for what each has besides.

    Books drawn at random have fatter tails than they would if each rest had its days in another
    order. What they share is that difference.
    """
    rest = np.where(known, rest, 0) / np.sqrt(np.maximum(np.sum(rest**2, 0, where=known), 1e-12))
    rest *= np.sqrt(known.sum(axis=0))
    counts, rng = known.sum(axis=1), np.random.default_rng(0)
    full = rest[counts >= 0.8 * counts.max()]
    books = rng.standard_normal((rest.shape[1], _TRIAL_BOOKS))
    together, apart = (_fatness(x @ books) for x in (full, rng.permuted(full, axis=0)))
    shared = max(together - apart, 1 / _DEGREES[-1])
    own = rest[known]
    own = _fatness(own[:: 1 + len(own) // (_TRIAL_BOOKS * len(rest)), None])
    return 1 / shared, _H_PER_FATNESS * max(own - shared, 0)


def _fatness(samples: np.ndarray) -> float:
    """One over the degrees of freedom of the likeliest Student law, for all the columns."""
    squares = np.square(samples / np.maximum(samples.std(axis=0), 1e-12)).ravel()
    heights = special.gammaln((_DEGREES + 1) / 2) - special.gammaln(_DEGREES / 2)
    widths = np.log1p(squares / (_DEGREES[:, None] - 2)).mean(axis=1)
    scores = heights - np.log(_DEGREES - 2) / 2 - (_DEGREES + 1) / 2 * widths
    return 1 / float(_DEGREES[scores.argmax()])


@dataclass(frozen=True)
class Dependence:
    """The law of v on one morning, but for the factor's own."""

    anchor: Anchor
    loadings: np.ndarray
    rest_variances: np.ndarray
    root: np.ndarray  # of the correlations of the rest
    news: np.ndarray  # v on the days that count
    recent: list[np.ndarray]  # z on the last days, the latest first, as columns
    missed: np.ndarray  # the sum of z that each is expected to have made since its last price

    @classmethod
    def of(cls, z: np.ndarray, anchor: Anchor, returns: np.ndarray) -> Dependence:
        """From the days so far. The same series' `returns` show which have no last price."""
        weights = day_weights(len(z))
        news = anchor.lags.news(z[-len(weights) - LAGS :])[-len(weights) :]
        known, values = ~np.isnan(news), filled(news)
        present = np.maximum(weights @ known, 1e-12)
        deviations = np.sqrt(np.maximum(weights @ values**2 / present, 1e-12))
        covariance = correlations(values, known, weights) * np.outer(deviations, deviations)
        with_factor = covariance @ anchor.weights
        loadings = with_factor / (anchor.weights @ with_factor)
        rest = covariance - np.outer(loadings, with_factor)

        sizes = np.sqrt(np.maximum(np.diag(rest), 1e-12))
        h, rest = anchor.own_tail, np.clip(rest / np.outer(sizes, sizes), -1, 1)
        rest *= (((1 - h) ** 2 - (h * rest) ** 2) / (1 - 2 * h)) ** 1.5  # what own tails take away

        # The noise in the correlations grows with `crowding`: the series for each effective day,
        # squared. So a young series' are shrunk, and all a little, which keeps them invertible.
        crowding = (len(rest) * (weights**2 @ known) / present**2) ** 2
        trust = 1 / np.sqrt(1 + crowding * np.maximum(1 - present, 0))
        trust *= np.sqrt(1 - _MOST_RIDGE * np.minimum(crowding, 1))
        rest = np.where(np.eye(len(rest), dtype=bool), 1.0, rest * np.outer(trust, trust))
        # Pairs of different days may not fit together. This mends them at the young ones' cost.
        spreads, axes = linalg.eigh(rest * np.outer(present, present), driver="evd")
        root = (axes * np.sqrt(np.maximum(spreads, 0))) @ axes.T
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        is_shut = np.logical_and.accumulate(np.isnan(returns[: -_LONGEST_SHUT - 1 : -1]))
        latest = filled(anchor.caught_up(z, is_shut.sum(axis=0)))[::-1]
        missed = np.sum(latest * np.pad(is_shut, ((0, LAGS), (0, 0)))[: len(latest)], axis=0)
        recent = list(latest[:LAGS, :, None])
        return cls(anchor, loadings, sizes**2, root.astype(np.float32), values, recent, missed)

    def variances(self, of_factor: float | np.ndarray) -> np.ndarray:
        return self.loadings**2 * of_factor + self.rest_variances

    def draw_rest(self, paths: int, rng: np.random.Generator) -> np.ndarray:
        """By series and path."""
        degrees, h = self.anchor.degrees, np.float32(self.anchor.own_tail)
        rest = self.root @ rng.standard_normal((len(self.root), paths), np.float32)
        rest *= np.exp(h / 2 * np.square(rest))
        rest *= np.sqrt((degrees - 2) / rng.chisquare(degrees, paths)).astype(np.float32)
        rest *= np.sqrt(self.rest_variances * (1 - 2 * h) ** 1.5)[:, None].astype(np.float32)
        return rest
