import matplotlib
import pytest

import circreg as cr

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(scope="session")
def humberside():
    return cr.trig("circ(buoy) ~ circ(radar)", cr.datasets.load("humberside")).fit()


@pytest.fixture(scope="session")
def airports():
    formula = "circ(direction, 'compass') ~ circ(hour, 'hours') * airport"
    return cr.trig(formula, cr.datasets.load("airports")).fit()
