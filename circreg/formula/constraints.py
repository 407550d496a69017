"""Linear constraints on named parameters, from text or from a matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from circreg._errors import CircRegError, listing, suggestion
from circreg._typing import FloatArray


def parse_constraints(constraints: Any, names: Sequence[str]) -> tuple[FloatArray, FloatArray]:
    """The matrix R and the vector q of the constraints R·params = q."""
    if isinstance(constraints, pd.DataFrame):
        unknown = [column for column in constraints if column not in names]
        if unknown:
            raise CircRegError(f"The constraints name unknown parameters: {listing(unknown)}.")
        constraints = constraints.reindex(columns=list(names), fill_value=0.0).to_numpy()
    try:
        # patsy takes the first name that matches, so `r` would hide `rho`.
        by_text = not np.issubdtype(np.asarray(_first(constraints)).dtype, np.number)
        order = sorted(range(len(names)), key=lambda i: -len(names[i]) if by_text else 0)
        parsed = patsy.DesignInfo([names[i] for i in order]).linear_constraint(constraints)
    except (patsy.PatsyError, ValueError, TypeError, IndexError, AttributeError) as error:
        origin = getattr(error, "origin", None)
        words = origin.code[origin.start :].split() if origin else []
        hint = suggestion(words[0].rstrip(","), names) if words else ""
        raise CircRegError(
            f"The constraints cannot be read: {getattr(error, 'message', error)}.{hint} Write text "
            f"such as '{names[-1]} = 0', or a matrix with {len(names)} columns. The parameters "
            f"are {listing(names, 30)}."
        ) from error
    matrix, targets = parsed.coefs[:, np.argsort(order)], parsed.constants[:, 0]
    if not (np.isfinite(matrix).all() and np.isfinite(targets).all()):
        raise CircRegError("The constraints must hold finite numbers only.")
    return matrix, targets


def _first(constraints: Any) -> Any:
    if isinstance(constraints, dict):
        return next(iter(constraints))
    return constraints[0] if isinstance(constraints, tuple | list) else constraints
