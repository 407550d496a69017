"""The scenarios. Each module here that has ``SCENARIOS`` is part of the study."""

import importlib
import pkgutil

from benchmarks.calibration.harness import Scenario


def all_scenarios() -> dict[str, Scenario]:
    modules = [
        importlib.import_module(f"{__name__}.{m.name}") for m in pkgutil.iter_modules(__path__)
    ]
    found = [scenario for module in modules for scenario in getattr(module, "SCENARIOS", ())]
    named = {scenario.name: scenario for scenario in found}
    if len(named) < len(found):
        raise ValueError("Two scenarios have the same name.")
    return named
