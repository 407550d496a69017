"""Amplitude and acrophase on a clock face, with confidence ellipses."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from circreg._errors import CircRegError, check_count, check_number, checked_keywords, listing
from circreg.angles.units import Cycle
from circreg.base.results import Results, fit_of
from circreg.formula.predictors import variable_name
from circreg.graphics.figures import (
    MARKERS,
    colours,
    label_radii,
    legend,
    one_panel,
    plain,
    set_title,
)
from circreg.graphics.placement import keeps_its_place
from circreg.graphics.scales import Scale
from circreg.models.cosinor.rhythm import cell_factors, link_sign
from circreg.uncertainty.fits.fit import ParametricFit
from circreg.uncertainty.groups.curves import GroupCurves
from circreg.uncertainty.groups.means import find_factors
from circreg.uncertainty.groups.quantities import Vectors


@checked_keywords
@keeps_its_place
def acrophase_plot(
    res: Results,
    group: str | Sequence[str] | None = None,
    *,
    harmonic: int = 1,
    term: str | None = None,
    at: Mapping[str, Any] | None = None,
    alpha: float = 0.05,
    ax: Any = None,
) -> Any:
    """Draw each group's rhythm as a hand on a clock, with its confidence ellipse.

    The hand points to the acrophase, and its length is the amplitude. An ellipse that covers the
    centre leaves room for no rhythm at all.

    Parameters
    ----------
    res : Results
        A fit of ``cr.cosinor``.
    group : str or list of str, optional
        The factors to tell apart; by default, all that change the rhythm.
    harmonic : int
        The harmonic to show. The rim is one cycle of that harmonic.
    term : str, optional
        The circular predictor, if there are several.
    at : dict, optional
        Values at which to hold other predictors, as in ``cr.means``.
    alpha : float
        Each ellipse covers its true point with probability 1 − alpha.
    ax : matplotlib Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    matplotlib Axes
    """
    fit, alpha = fit_of(res, "acrophase_plot"), check_number("alpha", alpha, 0, 1)
    design, angles = fit.design, fit.design.covariates("circular")
    if fit.name != "cosinor" or not angles:
        raise CircRegError("acrophase_plot takes a cr.cosinor fit with a circular predictor.")
    if term is None and len(angles) > 1:
        raise CircRegError(f"Choose among {listing(v.name for v in angles)} with term=.")
    angle = angles[0] if term is None else design.find(term, "circular", "term")
    assert isinstance(fit, ParametricFit)
    crossed = {n for t in design.terms if angle.name in t.variables for n in t.variables}
    factors = [v for v in cell_factors(design) if v.name in crossed]
    if group is not None:
        factors = find_factors(design, group, "acrophase_plot")
    elif isinstance(at, Mapping):
        factors = [v for v in factors if variable_name(v) not in at and v.name not in at]
    curves = GroupCurves(fit, factors, at)
    if angle not in curves.angles:
        raise CircRegError(f"`{angle.name}` is the rim of the plot, so at= cannot hold it.")
    k = check_count("harmonic", harmonic, 1, curves.order(angle))
    pairs = link_sign(fit) * curves.harmonics(angle)[:, 2 * k - 2 : 2 * k]
    vectors = Vectors(pairs @ fit.estimates, pairs, curves.uncertainty)

    ax = one_panel(ax, "polar")
    labels = [", ".join(map(str, row)) for row in zip(*curves.levels, strict=True)] or ["_rhythm"]
    outlines = vectors.ellipses(vectors.radii(alpha)).view(complex)[:, :, 0]
    tips = np.ascontiguousarray(vectors.values).view(complex)[:, 0]
    known = np.isfinite(vectors.covariances).all(axis=(1, 2)) & np.isfinite(outlines).all(axis=1)
    handles = []
    for i, colour in enumerate(colours(len(tips))):
        words = labels[i] + " (no ellipse)" * (not known[i])
        look = {"color": colour, "marker": MARKERS[i % len(MARKERS)], "markevery": [1], "zorder": 3}
        handles += ax.plot([np.angle(tips[i])] * 2, [0, abs(tips[i])], label=plain(words), **look)
        if known[i]:
            closed = np.append(outlines[i], outlines[i, 0])
            turns = np.unwrap(np.angle(closed))
            ax.fill(turns, np.abs(closed), color=colour, alpha=0.18, linewidth=0, label="_ellipse")
            ax.plot(turns, np.abs(closed), color=colour, linewidth=1, label="_outline")
    assert angle.cycle is not None
    cycle = angle.cycle if k == 1 else Cycle(None, angle.cycle.period / k)
    name = f"acrophase of {angle.name}" + f", harmonic {k}" * (k > 1)
    _dress(ax, Scale.whole(name, cycle), np.append(tips, outlines[known]))
    link = " on the scale of the link" * (fit.family_name is not None)
    set_title(ax, f"Amplitude{link},{chr(10) if link else ' '}with {100 * (1 - alpha):g}% ellipses")
    if factors:
        legend(ax, handles, plain(", ".join(map(variable_name, factors))))
    return ax


def _dress(ax: Any, scale: Scale, points: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    scale.dress_rim(ax)
    reach = 1.08 * np.abs(points).max() or 1.0
    radii = [r for r in MaxNLocator(4).tick_values(0, reach) if 0 < r < 0.97 * reach]
    spoke = scale.clear_spoke(lambda s: np.exp(4 * np.cos(s[:, None] - np.angle(points))).sum(1))
    label_radii(ax, spoke, radii, [f"{radius:.10g}" for radius in radii])
    ax.set_ylim(0, reach)
