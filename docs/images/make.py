"""Draw the manual's pictures again: python docs/images/make.py"""

from pathlib import Path

import matplotlib.pyplot as plt

import circreg as cr


def save(picture, name, dpi=85):
    path = Path(__file__).with_name(f"{name}.png")
    picture.figure.savefig(path, dpi=dpi, bbox_inches="tight", pil_kwargs={"optimize": True})
    plt.close("all")


def row(*projections, height=3.7):
    figure = plt.figure(figsize=(11.5, height), layout="constrained")
    figure.get_layout_engine().set(wspace=0.06)
    count = len(projections)
    return [figure.add_subplot(1, count, i, projection=p) for i, p in enumerate(projections, 1)]


def main():
    wind, radar, ozone = map(cr.datasets.load, ("airports", "humberside", "ozone"))
    res = cr.trig("circ(direction, 'compass') ~ circ(hour, 'hours') * airport", wind).fit()
    ax = res.plot()
    ax.figure.set_size_inches(7.2, 4.2)
    ax.set(xlabel="local time", ylabel="wind from")
    save(ax, "airports", dpi=125)

    formula = "temperature ~ circ(time, 'day') + circ(time, 'year')"
    save(cr.cosinor(formula, wind).fit().plot(), "effects")

    buoy = cr.trig("circ(buoy) ~ circ(radar)", radar).fit()
    level = cr.cosinor("ozone ~ circ(wind, 'compass')", ozone).fit()
    axes = row("polar", "3d", "3d", height=4.0)
    level.plot(kind="polar", ax=axes[0])
    snails = cr.trig("circ(direction, 'degrees') ~ distance", cr.datasets.load("periwinkles")).fit()
    snails.plot(kind="cylinder", ax=axes[1])
    buoy.plot(kind="torus", ax=axes[2])
    save(axes[0], "views")

    save(buoy.plot_diagnostics(), "diagnostics", dpi=85)

    axes = row("polar", "polar", "polar")
    cr.graphics.rose(wind.direction, "compass", ax=axes[0])
    cr.graphics.boxplot(wind.direction, "compass", by=wind.airport, ax=axes[1])
    cr.graphics.spoke_plot(radar.radar, radar.buoy, ax=axes[2])
    save(axes[0], "angles")

    axes = row(None, None, None, height=3.3)
    cr.DegreeTest(buoy).plot(ax=axes[0])
    cr.graphics.influence_plot(cr.OutlierTest(buoy, rng=1), ax=axes[1])
    cr.graphics.cv_curve(cr.kernel("ozone ~ circ(wind, 'compass')", ozone).fit(), ax=axes[2])
    save(axes[0], "tests")

    formula = "circ(direction, 'compass') ~ circ(hour, 'hours')"
    jfk = cr.kernel(formula, wind.query("airport == 'JFK'")).fit(6, response_bandwidth=15)
    save(jfk.plot(kind="density"), "density")
    some = wind.sample(2000, random_state=0)
    save(cr.graphics.sizer(cr.kernel(f"{formula} * airport", some).fit()), "sizer", dpi=70)


if __name__ == "__main__":
    plt.switch_backend("agg")
    main()
