"""A small seeded slice of the calibration study, which catches gross errors of level."""

import pytest
from scipy import stats

from benchmarks.calibration import harness
from benchmarks.calibration.__main__ import scenarios

# The chance that one check of a sound method fails on fresh seeds.
FALSE_ALARM = 1e-4


@pytest.mark.parametrize("scenario", scenarios([]), ids=lambda scenario: scenario.model)
def test_levels_and_coverage_are_near_their_bands(scenario):
    count = scenario.datasets // 50
    cells = [harness.run_cell(scenario, 100, design, range(count)) for design in harness.DESIGNS]
    for check in cells[0].columns.difference(list(scenario.exempt)):
        found = [value for cell in cells for value in cell[check].dropna()]
        assert len(found) >= 1.8 * count, check
        faults = len(found) - sum(found) if "interval" in check else sum(found)
        assert faults <= stats.binom.isf(FALSE_ALARM, len(found), harness.SIZE_BAND[1]), check
