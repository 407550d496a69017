"""The weights of a consensus's cues."""

from typing import Any

from circreg._errors import CircRegError
from circreg.graphics.figures import INK, MAIN, one_panel, plain
from circreg.models.consensus.model import relative_weights


def plot_weights(fit: Any, x: str | None, alpha: float, ax: Any) -> Any:
    """A bar for each cue's share of the pull."""
    if fit.name != "consensus" or x is not None:
        raise CircRegError("kind='weights' shows all the cues of a cr.consensus fit, with no x=.")
    table, ax = relative_weights(fit), one_panel(ax)
    pulls = table["mean pull"].items()
    labels = [plain(f"{cue} (repels)" if pull < 0 else cue) for cue, pull in pulls]
    look = {"color": MAIN, "ecolor": INK, "capsize": 3, "tick_label": labels, "label": "_weights"}
    ax.barh(range(len(table)), table["relative weight"], 0.6, xerr=table["std_err"], **look)
    ax.set(xlim=(0, 1), ylim=(len(table) - 0.4, -0.6), xlabel="relative weight ± standard error")
    return ax
