"""CR2 and its degrees of freedom, against their definitions with dense matrices."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from circreg import CircRegError
from circreg.numerics.cluster_robust import Linearised, Sandwich
from circreg.uncertainty.fits.null_equations import NullEquations
from circreg.uncertainty.nested.groups import box_f
from circreg.uncertainty.reference import Hotelling, Reference, Satterthwaite, t_pvalues


def dense(x, y, variances, clusters, contrasts):
    """The covariance and the Wishart df of Pustejovsky and Tipton (2018), as they write them."""
    theta, weights = np.diag(variances), np.diag(1 / variances)
    bread = np.linalg.inv(x.T @ weights @ x)
    annihilator = np.eye(len(x)) - x @ bread @ x.T @ weights
    maps = []
    for rows in (clusters == code for code in np.unique(clusters)):
        root = np.diag(np.sqrt(variances[rows]))
        values, axes = np.linalg.eigh(root @ annihilator[rows] @ theta @ annihilator[rows].T @ root)
        power = axes / np.sqrt(np.where(values > 1e-11, values, np.inf)) @ axes.T
        maps.append(contrasts @ bread @ (x.T @ weights)[:, rows] @ root @ power @ root)
        maps[-1] = maps[-1] @ annihilator[rows]
    scores = np.array(maps) @ y
    whiten = np.linalg.inv(np.linalg.cholesky(sum(m @ theta @ m.T for m in maps)))
    pairs = np.einsum("isn,n,jtn->ijst", whiten @ maps, variances, whiten @ maps)
    variance = np.einsum("ijst,ijts", pairs, pairs) + np.einsum("ijss,ijtt", pairs, pairs)
    return scores.T @ scores, len(contrasts) * (len(contrasts) + 1) / variance


def sandwich(x, y, variances, clusters):
    root = 1 / np.sqrt(variances)
    design, response = x * root[:, None], y * root
    residuals = response - design @ np.linalg.lstsq(design, response, None)[0]
    plain = Linearised.from_design(design[:, None], residuals[:, None], np.eye(x.shape[1]))
    return Sandwich(Linearised(plain.basis, plain.residuals, plain.loadings, variances), clusters)


@pytest.mark.parametrize("spread", [0, 1])
@pytest.mark.parametrize("count", [5, 40, 90])
@pytest.mark.parametrize("extra", ["number", "one cluster's own", "far row"])
def test_cr2_and_its_degrees_of_freedom_match_the_definition(spread, count, extra):
    rng = np.random.default_rng(count)
    clusters = np.r_[np.arange(count), (count * rng.random(90 - count) ** 3).astype(int)]
    x, y = np.c_[np.ones(90), rng.normal(size=(90, 3))], rng.normal(size=90)
    if extra == "far row":
        x[7, 1] = 3000
    elif extra != "number":
        x[:, 3] = clusters == 0
    variances = np.exp(spread * rng.normal(size=90))
    ours = sandwich(x, y, variances, clusters)
    for contrasts in (np.eye(4)[1:2], np.eye(4)[1:3]):
        covariance, df = dense(x, y, variances, clusters, contrasts)
        assert_allclose(contrasts @ ours.covariance @ contrasts.T, covariance, rtol=1e-6)
        assert ours.moments(contrasts[None]).df[0] == pytest.approx(df, rel=1e-6)


def test_more_combinations_than_a_cluster_has_rows():
    rng = np.random.default_rng(0)
    clusters = np.repeat(np.arange(24), np.resize([1, 2, 3], 24))
    x, y, variances = rng.normal(size=(48, 7)), rng.normal(size=48), rng.uniform(1, 3, 48)
    sets = np.array([np.eye(7)[:5], np.eye(7)[2:]])
    expected = [dense(x, y, variances, clusters, contrasts)[1] for contrasts in sets]
    assert_allclose(sandwich(x, y, variances, clusters).moments(sets).df, expected, rtol=1e-6)


def test_memory_is_linear_in_the_rows_of_a_large_cluster():
    rng, n = np.random.default_rng(0), 30_000
    x = np.c_[np.ones(n), rng.normal(size=n)]
    ours = sandwich(x, rng.normal(size=n), np.exp(rng.normal(size=n)), np.arange(n) % 3)
    tracemalloc.start()
    df = ours.moments(np.eye(2)[:, None]).df
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(df, 2, rtol=0.01)
    assert peak < 50 * 8 * n


def test_clusters_that_are_alike_give_hotellings_one_sample_test():
    rng, count = np.random.default_rng(1), 7
    x = np.linalg.qr(rng.normal(size=(6, 3)))[0]
    y = rng.normal(size=(count, 6))
    ours = sandwich(np.tile(x, (count, 1)), y.ravel(), np.ones(42), np.repeat(np.arange(count), 6))
    mean = (y @ x).mean(axis=0)
    squared = count * mean @ np.linalg.solve(np.cov(y @ x, rowvar=False), mean)
    expected = stats.f.sf(squared * 4 / 18, 3, 4)
    wald = mean @ np.linalg.solve(ours.covariance, mean)
    for reference in (Hotelling(6), Satterthwaite(6, sandwich=ours)):
        law = reference.joint(np.eye(3))
        assert law.pvalue(wald) == pytest.approx(expected)
        assert law.critical(expected) == pytest.approx(wald)


@pytest.mark.parametrize("reference", [Reference(), Reference(7), Hotelling(7)])
def test_one_constraint_has_the_pvalue_of_its_t(reference):
    one = np.ones((1, 1))
    assert reference.joint(one).pvalue(4) == pytest.approx(
        t_pvalues(reference.df_each(one), np.array([2]))[0]
    )
    assert reference.critical(one, 0.1)[0] ** 2 == pytest.approx(reference.joint(one).critical(0.1))


def test_as_many_constraints_as_clusters_are_refused():
    with pytest.raises(CircRegError, match="3 clusters can test at most 2"):
        Hotelling(2).joint(np.eye(3))


def one_way(samples):
    groups = np.repeat(np.arange(len(samples)), [len(sample) for sample in samples])
    y, members = np.concatenate(samples), np.eye(len(samples))[groups]
    added = NullEquations.between(
        np.ones((len(y), 1, 1)), members[:, None], (y - y.mean())[:, None]
    )
    return box_f(added, groups)


def test_boxs_f_is_welchs_test_for_two_groups_and_brown_and_forsythes_for_more():
    from statsmodels.stats.oneway import anova_oneway

    rng = np.random.default_rng(2)
    samples = [rng.normal(0, spread, n) for spread, n in ((3, 5), (1, 20), (0.5, 11))]
    welch, two = stats.ttest_ind(*samples[:2], equal_var=False), one_way(samples[:2])
    assert_allclose(two[:3], [welch.statistic**2, 1, welch.df])
    theirs = anova_oneway(samples, use_var="bf")
    assert_allclose(one_way(samples)[:3], [theirs.statistic, *theirs.df])
