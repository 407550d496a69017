"""Models with smooths and random effects, on the engine in ``circreg.numerics.penalised``.

A model joins by giving its ``ModelType`` a ``penalised`` function, which builds a
``PenalisedEstimator`` with one of the forms in ``forms.py`` or ``directions.py``. For a mean
direction that is a turn plus some curve, write the curve as a ``Bend`` and pass it to
``DirectionForm``. Random rotations, the three families, offsets, tests, bands and saving follow.
"""
