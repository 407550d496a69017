"""Each group's own variance, moderation, and the comparison of many rhythms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import circreg as cr
from benchmarks.calibration import false_discoveries as study
from circreg.inference.many_rhythms.components import banerjee_pvalues

ALONE, BOTH = "~ circ(hour, 'hours')", study.FORMULA


def screen(count=study.RESPONSES, **design):
    data, values, _ = study.simulate(study.Design(**design), np.random.default_rng(1))
    return data, pd.DataFrame(values[:, :count]).add_prefix("gene")


def test_limma_on_blood(validation):
    blood = validation("blood").query("subject == 'AF0004' and group == 'SleepExtension'")
    table = cr.rhythms("~ circ(hours_awake, 'hours')", blood, list(blood)[4:], moderated=True)
    assert table.attrs["prior"]["all"] == pytest.approx({"df": 5.7943, "variance": 0.0687802}, 1e-6)
    assert_allclose(table.pvalue[:3], [0.02315548, 0.13267878, 0.00869562], rtol=1e-6)


def test_limma_with_a_trend_and_missing_cells():
    # limma 3.54: topTable(eBayes(lmFit(y, X), trend=TRUE), 2:3), of y[i, j] as below.
    i, j = np.mgrid[1:61, 1:9]
    y = i / 6 + np.sin(i * j**2) * np.exp(np.cos(3 * i) - i / 40)
    y[(i + j) % 17 == 0] = np.nan
    table = cr.rhythms(ALONE, {"hour": 3.0 * np.arange(1, 9)}, y.T, moderated="trend")
    assert table.attrs["prior"]["all"]["df"] == pytest.approx(1.81880656, rel=1e-6)
    assert_allclose(table.pvalue[[0, 1, 59]], [0.617048311, 0.371413559, 0.275497218], rtol=1e-6)


@pytest.mark.parametrize("moderated", [False, True, "trend"])
@pytest.mark.parametrize("missing", [0, 0.03])
def test_each_group_is_as_if_fitted_alone(moderated, missing):
    data, genes = screen(200, series=(2, 3), ratio=3, missing=missing)
    table = cr.rhythms(BOTH, data, genes, moderated=moderated)
    for name, rows in data.groupby("group"):
        alone = cr.rhythms(ALONE, rows, genes.loc[rows.index], moderated=moderated)
        assert_allclose(table.xs(name, level="group"), alone, rtol=1e-6, atol=1e-9)


def test_a_noisy_group_makes_no_false_discoveries():
    data = screen(series=(2, 2))[0]
    noise = np.random.default_rng(0).normal(size=(24, 4000)) * np.repeat([[3], [1]], 12, axis=0)
    own, pooled = (cr.rhythms(BOTH, data, noise, equal_var=same)[::2] for same in (False, True))
    assert 0.04 < (own.pvalue < 0.05).mean() < 0.06 < 0.15 < (pooled.pvalue < 0.05).mean()
    assert (own.pvalue_adjusted < 0.05).sum() <= 1


def test_few_samples_get_advice_that_works():
    rng, hour = np.random.default_rng(0), np.arange(0, 24, 4)
    genes = (
        rng.normal(size=(6, 4000)) + np.outer(np.cos(hour * np.pi / 12), np.arange(4000) < 800) * 3
    )
    plain, shared = (cr.rhythms(ALONE, {"hour": hour}, genes, moderated=m) for m in (False, True))
    assert "moderated=True" in repr(plain)
    assert not shared.attrs["notes"]
    found = shared.pvalue_adjusted < 0.05
    assert found[:800].sum() > 700 > 200 > (plain.pvalue_adjusted < 0.05).sum()
    assert found[800:].sum() < 0.06 * found.sum()


@pytest.mark.filterwarnings("ignore:Some figures are NaN")
@pytest.mark.parametrize("name", study.DESIGNS)
def test_false_discoveries_and_coverage(name):
    rng = np.random.default_rng(2)
    found = np.mean([study.one_screen(study.DESIGNS[name], rng) for _ in range(3)], axis=0)
    assert found[[0, 2, 4, 6]].max() < 0.08
    assert found[[5, 7]].min() > 0.8
    assert found[8:].min() > 0.92


@pytest.mark.parametrize("count", [1, 2, 4])
def test_banerjee_pvalues_solve_their_definition(count):
    walds, df = np.array([0.01, 3, 40, 4000.0]), np.array([[3.0], [14], [200]])
    shares = np.random.default_rng(0).dirichlet([0.5] * 3, 4).T

    def excess(log, at):
        return count * stats.f.isf(np.exp(log), count, df[:, 0]) @ shares[:, at] - walds[at]

    expected = np.exp([optimize.brentq(excess, -20, -1e-12, (at,)) for at in range(4)])
    assert_allclose(banerjee_pvalues(walds, shares, df + 0 * shares, count), expected, rtol=1e-5)


def test_balanced_groups_give_welchs_statistic_and_the_differences_of_pairwise():
    data, genes = screen(21, series=(3, 3), ratio=2)
    table = cr.compare_rhythms(BOTH, data, genes, moderated=False)
    assert table.index.tolist() == list(genes)
    for name in ("gene0", "gene5", "gene20"):
        rows = data.assign(y=genes[name])
        a, b = (cr.cosinor(f"y {ALONE}", own).fit() for _, own in rows.groupby("group"))
        gap, cov = (b.params - a.params)[1:], (a.cov_params() + b.cov_params()).iloc[1:, 1:]
        wald = gap @ np.linalg.solve(cov, gap)
        assert table.pvalue[name] == pytest.approx(stats.f.sf(wald / 2, 2, 15))
        pairs = cr.pairwise(cr.cosinor(f"y {BOTH}", rows).fit())
        assert_allclose(table.loc[name, pairs.quantity].astype(float), pairs.estimate)
        errors = table.loc[name, pairs.quantity + "_se"].astype(float)
        assert_allclose(errors, np.hypot(a.rhythm(), b.rhythm())[errors.index].iloc[0])


def test_no_dependence_on_units_rows_the_reference_group_or_a_shift_of_the_mesor():
    data, genes = screen(100, series=(2, 3), missing=0.02)
    data["z"] = np.sin(np.arange(len(data)))
    one = cr.compare_rhythms(f"{BOTH} + z", data, genes)
    other = data.assign(
        hour=(100 + 15 * data.hour) % 360, group=data.group.map({"a": "z", "b": "b"})
    )
    shifted = 1e3 * genes.add(7 * (data.group == "a"), axis=0)
    two = cr.compare_rhythms("~ z + group * circ(hour, 'degrees')", other[::-1], shifted)
    assert_allclose(two.pvalue, one.pvalue, rtol=1e-5)
    assert_allclose(two.mesor_ci_upper, 1e3 * (7 - one.mesor_ci_lower))
    assert_allclose(two.amplitude_ci_lower, -1e3 * one.amplitude_ci_upper)
    assert_allclose(two.acrophase_ci_lower, -15 * one.acrophase_ci_upper)


def test_three_groups_and_two_harmonics():
    data, genes = screen(30, series=(3, 3))
    data["group"] = np.repeat(list("abc"), 12)
    formula = "~ circ(hour, 'hours', order=2) * group"
    table = cr.compare_rhythms(formula, data, genes, moderated=False)
    assert (table["first"] + table["second"])[:4].tolist() == ["ab", "ac", "bc", "ab"]
    pair = data.group != "b"
    alone = cr.compare_rhythms(formula, data[pair], genes[pair], moderated=False)
    assert_allclose(table[1::3].iloc[:, 2:], alone.iloc[:, 2:], rtol=1e-6)
    assert table["acrophase[2]"].abs().max() <= 6
    assert "differed in rhythm between a and c" in cr.write_up(table).text


def test_subjects_give_the_split_plot_analysis():
    data, genes = screen(3, series=(4, 4), subjects=True)
    table = cr.compare_rhythms(f"{BOTH} + (1 | subject)", data, genes, moderated=False)
    means = genes.groupby(data.subject).mean()
    welch = stats.ttest_ind(means[4:], means[:4], equal_var=False)
    assert_allclose(table.mesor / table.mesor_se, welch.statistic)
    assert_allclose(table.mesor_ci_upper - table.mesor, stats.t.ppf(0.975, 3) * table.mesor_se)
    blocks = cr.compare_rhythms(
        "~ C(subject) + circ(hour, 'hours'):group", data, genes, moderated=False
    )
    assert_allclose(table.pvalue, blocks.pvalue)
    assert blocks.mesor.isna().all()


def test_subjects_with_rhythms_of_their_own_get_advice_that_works():
    rng, data = np.random.default_rng(0), screen(series=(6, 6))[0]
    phases = rng.normal(0, 0.5, (12, 20))[data.subject]
    genes = 3 * np.cos(data.hour.to_numpy()[:, None] * np.pi / 12 - phases)
    genes += rng.normal(0, 0.3, genes.shape)
    with pytest.warns(cr.CircRegWarning, match=r"Write \(1 \+ circ\(hour, 'hours'\) \| subject\)"):
        wrong = cr.compare_rhythms(f"{BOTH} + (1 | subject)", data, genes)
    right = cr.compare_rhythms(f"{BOTH} + (1 + circ(hour, 'hours') | subject)", data, genes)
    assert (wrong.pvalue < 0.05).sum() > 6 > 3 > (right.pvalue < 0.05).sum()
    assert "not moderated" in repr(right)


def test_a_response_that_lacks_a_group_or_is_constant_in_one():
    data, genes = screen(50, series=(2, 2))
    genes.loc[data.group == "a", ["gene1", "gene10"]] = np.nan, 0.0
    with pytest.warns(cr.CircRegWarning, match="1 of the 50 responses .'gene1'"):
        table = cr.compare_rhythms(BOTH, data, genes)
    assert table.loc["gene1"].iloc[2:].isna().all()
    assert table.pvalue["gene10"] < 0.001


def test_counts_are_named():
    data = screen()[0]
    counts = np.random.default_rng(0).poisson(np.geomspace(5, 500, 50), (12, 50))
    assert 'moderated="trend"' in repr(cr.compare_rhythms(BOTH, data, counts))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (ALONE, {}, "needs a term of groups"),
        (f"{ALONE} + group", {}, r"circ\(hour, 'hours'\) \* group"),
        (BOTH, {"group": "sex"}, "sex"),
        (BOTH, {"moderated": "yes"}, "moderated"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(cr.CircRegError, match=message):
        cr.compare_rhythms(formula, *screen(5), **options)


@pytest.mark.parametrize("function", [cr.rhythms, cr.compare_rhythms])
def test_the_heat_map_orders_the_findings_by_peak(function):
    pytest.importorskip("matplotlib")
    data, genes = screen(400, series=(2, 2))
    table = function(BOTH, data, genes, moderated="trend")
    figure = cr.graphics.rhythm_heatmap(table, data, genes)
    assert [ax.get_title(loc="left") or ax.get_title() for ax in figure.axes] == ["a", "b"]
    shown = figure.axes[0].images[0].get_array()
    assert shown.shape == (table.query("pvalue_adjusted <= 0.05").index.unique(0).size, 6)
    peaks = np.angle(shown @ np.exp(2j * np.pi * np.arange(6) / 6)) % (2 * np.pi)
    assert np.mean(np.diff(peaks) >= 0) > 0.85
    assert "Law et al., 2014" in cr.write_up(table).text
    with pytest.raises(cr.CircRegError, match="none to draw"):
        cr.graphics.rhythm_heatmap(table.query("pvalue > 0.5"), data, genes)


def test_centred_responses_have_no_trend():
    data, genes = screen(100)
    genes -= genes.mean()
    flat, trend = (cr.rhythms(ALONE, data, genes, moderated=m) for m in (True, "trend"))
    assert_allclose(trend.pvalue, flat.pvalue)


def test_the_heat_map_leaves_a_gap_where_a_group_lacks_a_time():
    pytest.importorskip("matplotlib")
    data, genes = screen(100, series=(2, 2))
    kept = (data.group == "a") | (data.hour != 8)
    arguments = data[kept], genes[kept]
    figure = cr.graphics.rhythm_heatmap(cr.rhythms(BOTH, *arguments), *arguments)
    assert figure.axes[1].images[0].get_array().mask.all(axis=0).tolist() == [0, 0, 1, 0, 0, 0]
