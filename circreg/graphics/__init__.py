"""Plots of angles, fits and tests. They need matplotlib, which the ``plot`` extra installs.

Each takes ``ax``, returns the Axes that it drew on, and changes none of matplotlib's settings. The
pictures of a fit itself are its methods ``plot`` and ``plot_diagnostics``.
"""

from circreg.graphics.acrophases import acrophase_plot
from circreg.graphics.actograms import actogram
from circreg.graphics.boxplots import boxplot
from circreg.graphics.dots import dot_plot
from circreg.graphics.heat_maps import rhythm_heatmap
from circreg.graphics.influence import influence_plot
from circreg.graphics.null import null_distribution
from circreg.graphics.overlaps import overlap_plot
from circreg.graphics.probability import pp_plot, qq_plot
from circreg.graphics.rings import ring_plot, spoke_plot
from circreg.graphics.roses import rose, wind_rose
from circreg.graphics.scale_space import sizer
from circreg.graphics.traces import cv_curve, ridge_trace, significance_trace

__all__ = [
    "acrophase_plot",
    "actogram",
    "boxplot",
    "cv_curve",
    "dot_plot",
    "influence_plot",
    "null_distribution",
    "overlap_plot",
    "pp_plot",
    "qq_plot",
    "rhythm_heatmap",
    "ridge_trace",
    "ring_plot",
    "rose",
    "significance_trace",
    "sizer",
    "spoke_plot",
    "wind_rose",
]
