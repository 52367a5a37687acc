"""Measures of cross-sectional dependence in a (periods, entities) array."""

import numpy as np
from scipy import linalg, sparse, stats
from statsmodels.stats.multitest import multipletests

from .._numerics.blocks import blocks
from .._typing import Array, Matrix


def cd_statistic(values: Array) -> float:
    """Pesaran's (2004) CD: the sum of sqrt(T) times the correlations of all pairs of entities, over
    the root of their number. With NaN, each pair uses the periods it shares, if three or more."""
    n_periods, n = values.shape
    seen = ~np.isnan(values)
    centred = np.where(seen, values - np.nanmean(values, axis=0), 0.0)
    unit = centred / np.linalg.norm(centred, axis=0)
    if seen.all():
        twice_sum = (unit.sum(axis=1) ** 2).sum() - n
        return float(twice_sum * np.sqrt(n_periods / (2 * n * (n - 1))))
    ones, total, pairs = seen.astype(float), 0.0, 0
    for block in blocks(n, n):
        a, has_a = unit[:, block].T, ones[:, block].T
        b, has_b = unit[:, block.start :], ones[:, block.start :]
        shared = has_a @ has_b
        sum_a, sum_b, divisor = a @ has_b, has_a @ b, np.maximum(shared, 1)
        spread = (a**2 @ has_b - sum_a**2 / divisor) * (has_a @ b**2 - sum_b**2 / divisor)
        usable = np.triu((shared >= 3) & (spread > 1e-14), 1)
        products = (a @ b - sum_a * sum_b / divisor)[usable]
        total += (products * np.sqrt(shared[usable] / spread[usable])).sum()
        pairs += usable.sum()
    return float(total / np.sqrt(pairs)) if pairs else np.nan


def local_cd_statistic(values: Array, matrix: Matrix) -> float:
    """The CD statistic over the pairs that `matrix` links in either direction."""
    links = sparse.triu(abs(matrix) + abs(matrix.T), 1).tocoo()
    total, pairs = 0.0, 0
    for block in blocks(links.nnz, len(values)):
        both = np.array([values[:, links.row[block]], values[:, links.col[block]]])
        seen = ~np.isnan(both).any(axis=0)
        shared, both = seen.sum(axis=0), np.where(seen, both, 0.0)
        a, b = (both - both.sum(axis=1, keepdims=True) / np.maximum(shared, 1)) * seen
        spread = (a**2).sum(axis=0) * (b**2).sum(axis=0)
        usable = (shared >= 3) & (spread > 0)
        total += ((a * b).sum(axis=0)[usable] * np.sqrt(shared[usable] / spread[usable])).sum()
        pairs += usable.sum()
    return float(total / np.sqrt(pairs)) if pairs else np.nan


def corrected_cd_statistic(values: Array, matrix: Matrix | None, sums_to_zero: bool) -> float:
    """A CD statistic that is standard normal for any number of periods, derived here.

    It adds up covariances, since with few periods a correlation is far from linear in the errors.
    Over all pairs, that sum is the square of the entities' total, and so a scaled chi-squared. If
    time effects make the total zero, each entity first gets a random sign (Juodis and Reese, 2022).
    """
    e = np.nan_to_num(values - np.nanmean(values, axis=0))
    e, n = e / np.linalg.norm(e), e.shape[1]
    if matrix is not None:
        links = sparse.triu(abs(matrix) + abs(matrix.T), 1).tocoo()
        products = sum(period[links.row] * period[links.col] for period in e)
        products = products + sums_to_zero / (n * (n - 1))
        return float(products.sum() / np.linalg.norm(products)) if links.nnz else np.nan
    total = e @ np.random.default_rng(0).choice([-1.0, 1.0], n) if sums_to_zero else e.sum(axis=1)
    gram = e @ e.T if len(e) < n else e.T @ e
    squared_pairs = (gram**2).sum() - ((e**2).sum(axis=0) ** 2).sum()
    if not squared_pairs > 1e-14:
        return np.nan
    df = 1 / squared_pairs  # Satterthwaite's.
    tail = stats.chi2.sf(df * (total @ total), df)
    return float(stats.norm.isf(np.clip(tail, 1e-300, 1 - 1e-16)))


def morans_i(values: Array, matrix: Matrix) -> tuple[float, float]:
    """The plain statistic of a cross-section and its expectation, over the entries not NaN."""
    seen = ~np.isnan(values)
    total = seen @ (matrix @ seen.astype(float))
    if not total or not np.ptp(values[seen]):
        return np.nan, np.nan
    z, count = np.where(seen, values - values[seen].mean(), 0.0), seen.sum()
    return float(count / total * (z @ (matrix @ z)) / (z @ z)), float(-1 / (count - 1))


def dependence_exponent(values: Array, components: int, size: float) -> tuple[float, float]:
    """Bailey, Kapetanios and Pesaran's (2016) bias-adjusted exponent, and its standard error.

    The standard deviation of the cross-sectional mean is of order n ** (exponent - 1).
    """
    n_periods, n = values.shape
    x = stats.zscore(values, ddof=1)
    mean = x.mean(axis=1)
    variance = mean.var(ddof=1)
    factor = mean / np.sqrt(variance)

    # The part of the mean's variance that is idiosyncratic, beyond the principal components.
    basis = linalg.svd(x, full_matrices=False)[0][:, :components]
    noise = n * (mean - basis @ (basis.T @ mean)).var(ddof=1)

    loadings = factor @ x / (n_periods - 1)
    t_values = loadings * np.sqrt((n_periods - 2) / np.maximum(1 - loadings**2, 1e-300))
    loaded = multipletests(2 * stats.norm.sf(np.abs(t_values)), size, method="holm")[0]
    mean_loading_squared = x[:, loaded].mean(axis=1).var() if loaded.any() else 1.0
    log_n = np.log(n)
    exponent = 1 + (np.log(variance / mean_loading_squared) - noise / (n * variance)) / (2 * log_n)

    n_loaded = int(np.clip(n**exponent, 2, n))
    largest = loadings[np.argsort(-np.abs(loadings))[:n_loaded]]
    spread = _long_run_variance(factor**2) / n_periods + 4 * largest.var(ddof=1) / n_loaded
    return float(exponent), float(np.sqrt(spread) / (2 * log_n))


def _long_run_variance(series: Array) -> float:
    """From an autoregression whose order is the cube root of the length."""
    order = int(np.cbrt(len(series)))
    windows = np.lib.stride_tricks.sliding_window_view(series - series.mean(), order + 1)
    past, present = windows[:, :-1], windows[:, -1]
    weights = np.linalg.lstsq(past, present, rcond=None)[0]
    innovation = ((present - past @ weights) ** 2).sum() / (len(present) - order)
    return float(innovation / (1 - weights.sum()) ** 2)
