import numpy as np
import pytest

from circreg.formula.safety import unsafe_parts

COLUMNS = ["y", "x", "g", "wind speed", "µ"]
SCOPE = {"knots": [1, 2], "numerical": np, "log": np.log, "label": "x", "module": "np"}


@pytest.mark.parametrize(
    "term",
    [
        "circ(x * np.pi / 180, 'radians', order=2) * C(g, Treatment('a'), levels=['a', 'b'])",
        "bs(x, knots=knots) + cr(x, df=3) + standardize(µ) + C(g, Sum)",
        "I((x > 0) & ~(x ** 2 >= -1)) + Q('wind speed') + Q(label)",
        "np.where(x > 0, np.log1p(x), np.nan) + numerical.sqrt(x) + log(x)",
    ],
)
def test_ordinary_formulas_are_safe(term):
    assert unsafe_parts(f"circ(y) ~ {term}", COLUMNS, SCOPE) == []


@pytest.mark.parametrize(
    "code",
    [
        *("print(x)", "ｐrint(x)", "__import__('os')", "x.to_csv()", "x.__class__", "knots[0]"),
        *("np.load('file')", "np.log.reduce(x)", "np.lib.log(x)", "np", "np.log", "log", "open"),
        *("Q(module)", "Q(g)", "Q(knots)"),
        *("Q('np')", "Q('pr' + 'int')", "Q(name='x')", "Q('x')(1)", "Q", "C(g, print)", "x()"),
        *("circ(x, period=print(1))", "circ(*x)", "circ(**x)", "[x for x in y]", "lambda: 1"),
        *("f'{x}'", "(z := x)", "x if y else g", "-print(1)", "(1, [print(1)])", "knots()"),
    ],
)
def test_anything_else_is_not(code):
    assert unsafe_parts(f"y ~ I({code})", COLUMNS, SCOPE)
    assert unsafe_parts(f"I({code}) ~ x", COLUMNS, SCOPE)


def test_a_column_or_variable_cannot_lend_its_name():
    assert unsafe_parts("y ~ np.clip(x)", [*COLUMNS, "np"], {}) == ["np.clip"]
    assert unsafe_parts("y ~ np.clip(x)", COLUMNS, {"np": [1]}) == ["np.clip"]
    assert unsafe_parts("y ~ print(x)", [*COLUMNS, "print"], {"print": 1}) == ["print"]
