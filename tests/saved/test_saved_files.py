import json

import pytest
from numpy.testing import assert_allclose

import circreg as cr
from circreg.models.model import MODELS
from circreg.models.versions import FORMAT_VERSION
from tests.saved.write import FOLDER, observed

FILES = sorted(FOLDER.glob("format*/*.circreg"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_saved_file_gives_what_it_gave_when_written(path):
    res = cr.load(path)
    values = observed(res)
    for name, expected in json.loads(path.with_suffix(".json").read_text()).items():
        assert_allclose(values[name], expected, rtol=1e-6, atol=1e-9, err_msg=name)
    assert res.model.formula.split()[0] in str(res.summary())


def test_every_model_has_a_file_in_the_current_format():
    current = [path for path in FILES if path.parent.name == f"format{FORMAT_VERSION}"]
    saved = {cr.load(path).model._name for path in current}
    ours = {name for name, model in MODELS.items() if model.__module__.startswith("circreg.")}
    assert saved == ours, "run: python -m tests.saved.write"
