from itertools import pairwise

import numpy as np
import pytest
from matplotlib import pyplot

import circreg as cr
from tests.cases import sample


def many_rows():
    return cr.trig("circ(y) ~ circ(x)", sample(n=2_100)).fit()


def groups():
    return cr.cosinor("v ~ circ(x) * g", sample()).fit()


PLOTS = {
    "many rows": lambda ax: many_rows().plot(ax=ax),
    "many rows on a disc": lambda ax: many_rows().plot(kind="polar", ax=ax),
    "density": lambda ax: many_rows().plot(kind="density", ax=ax),
    "surface": lambda ax: (
        cr.cosinor("v ~ s(circ(x), z)", sample()).fit().plot(kind="smooths", ax=ax)
    ),
    "title and legend of a disc": lambda ax: cr.graphics.acrophase_plot(groups(), ax=ax),
    "long legend": lambda ax: cr.graphics.ridge_trace(many_rows(), ax=ax),
}


@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize("name", PLOTS)
def test_keys_and_labels_stay_clear_of_the_other_panels(name, layout):
    figure, axes = pyplot.subplots(2, 2, figsize=(9, 7.5), layout=layout)
    own, *others = axes[1, 0], axes[1, 1], axes[0, 0]
    for other in others:
        other.set(xlabel="the user's x", ylabel="the user's y")
    ax = PLOTS[name](own)
    figure.draw_without_rendering()
    parts = [ax.get_legend(), *ax.child_axes]
    assert any(parts)
    # Ticks beyond the limits have labels too, which are not drawn.
    low, high = sorted(ax.get_xlim())
    ticks = [text for text in ax.get_xticklabels() if low <= text.get_position()[0] <= high]
    texts = [text for text in (ax.title, ax.xaxis.label, *ticks) if text.get_text()]
    for part in filter(None, parts + texts):
        box = part.get_tightbbox()
        assert not any(box.overlaps(other.get_tightbbox()) for other in others)
        assert figure.bbox.padded(1).count_contains(box.corners()) == 4


def test_a_plot_that_fits_leaves_the_axes_where_they_were(humberside):
    _, (ax, _) = pyplot.subplots(1, 2, figsize=(12, 5))
    before = ax.get_position().bounds
    assert humberside.plot(ax=ax).get_position().bounds == before


def test_a_shrunken_panel_still_takes_part_in_a_later_layout():
    figure, (ax, _) = pyplot.subplots(1, 2, figsize=(9, 4))
    width = ax.get_position().width
    many_rows().plot(ax=ax)
    assert ax.get_position().width < width
    figure.tight_layout()
    assert not ax.get_tightbbox().overlaps(figure.axes[1].get_tightbbox())


def test_a_twin_stays_aligned_with_a_shrunken_panel():
    figure, (ax, _) = pyplot.subplots(1, 2, figsize=(9, 4))
    twin = many_rows().plot(ax=ax).twinx()
    figure.draw_without_rendering()
    assert ax.get_tightbbox().x1 > ax.bbox.x1 == twin.bbox.x1


def test_a_long_legend_clears_the_labels_of_the_rim():
    data = sample()
    _, ax = pyplot.subplots(figsize=(3.5, 3), layout="constrained")
    ax = cr.graphics.boxplot(data.y, "radians", by=data.subject, ax=ax)
    ax.figure.draw_without_rendering()
    rim = [text.get_window_extent() for text in ax.get_xticklabels()]
    assert ax.get_legend().get_window_extent().count_overlaps(rim) == 0


def test_ticks_thin_out_on_a_panel_that_becomes_narrow():
    data = sample().assign(hour=np.linspace(0, 24, 90))
    ax = cr.cosinor("v ~ circ(hour, 'hours')", data).fit().plot()
    ax.figure.set_figwidth(3.5)
    ax.figure.draw_without_rendering()
    assert [text.get_text() for text in ax.get_xticklabels()][:2] == ["00:00", "06:00"]
    boxes = [text.get_window_extent() for text in ax.get_xticklabels()]
    assert not any(a.overlaps(b) for a, b in pairwise(boxes))
