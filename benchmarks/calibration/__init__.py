"""The calibration study: levels, coverage and power on designs drawn at random.

To add a scenario, put a module in ``scenarios/``; ``scenarios/correlation.py`` is the shortest.

1. Give it ``SCENARIOS = [Scenario(name, run, datasets)]``, with as many data sets as two
   CPU-minutes allow. ``fixed={"clusters": 0}`` shuts off a part of the design space.
2. ``run(trial)`` makes one data set. ``trial.sample()`` has the predictor, groups, weights and
   clusters of ``trial.design``, and draws errors for them. Take all else from ``trial.rng``.
3. Fit with ``trial.fit(cr.glm, formula, sample.frame(y))``, which follows the design.
4. Read answers with ``trial.test(cr.EqualityTest, fit)``, ``fit.table`` or ``fit.read(...)``.
5. Record them with ``trial.level``, ``trial.coverage`` and ``trial.power``, but only where the
   truth is known under that design. ``checks.py`` has the checks that most models share.
6. Try it: ``python -m benchmarks.calibration --scenarios NAME --scale 0.05 --discard NAME``.
"""
