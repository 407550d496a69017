import os
from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture(scope="session")
def validation():
    """A reader of the GPL-licensed validation tables, which are not part of the project."""
    folder = os.environ.get("CIRCREG_VALIDATION_DATA")
    if not folder:
        pytest.skip("CIRCREG_VALIDATION_DATA does not name a folder of validation tables")
    return lambda name: pd.read_csv(Path(folder) / f"{name}.csv")
