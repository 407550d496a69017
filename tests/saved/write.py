"""Write a saved file for each case that has none: ``python -m tests.saved.write``.

These files hold later versions to the format, so one that has been released is never rewritten.
"""

import json
from pathlib import Path

import numpy as np

from circreg.storage.versions import FORMAT_VERSION
from tests.cases import CASES, Case, sample

FOLDER = Path(__file__).parent
# Further kinds of fit, which need a file but not every other test.
OTHERS = {
    "kernel_density": Case("kernel", "circ({y}) ~ 1"),
    "cosinor_nested": Case("cosinor", "v ~ circ({x}) + (1 | subject/g)"),
    "cosinor_by_group": Case("cosinor", "v ~ g + s(circ({x}), k=3, by=g)"),
}


def observed(res):
    """What a saved file must give, as lists of numbers."""
    # Not drawn at random, since NumPy may change what a seed gives.
    angles, numbers = [0.5, 2.0, 3.5], [-1.0, 0.2, 0.7]
    new = {"x": angles, "w": angles[::-1], "z": numbers, "v": [4, 5, 6], "g": ["a", "b", "c"]}
    values = {
        "fitted": res.fittedvalues[:6],
        "predicted": res.predict(new),
        "mean_se": res.get_prediction(new).summary_frame()["mean_se"],
        "llf": [res.llf],
    }
    if hasattr(res, "params"):
        values |= {"params": res.params, "bse": res.bse}
    return {name: np.asarray(value).tolist() for name, value in values.items()}


def main():
    folder = FOLDER / f"format{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    for name, case in (CASES | OTHERS).items():
        path = folder / f"{name}.circreg"
        if not path.exists():
            res = case.fit(sample())
            res.save(path)
            path.with_suffix(".json").write_text(json.dumps(observed(res)) + "\n")


if __name__ == "__main__":
    main()
