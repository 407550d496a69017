import json
import pickle

import pytest
from numpy.testing import assert_allclose

import circreg as cr
from circreg.base.model import MODELS
from circreg.storage.archive import read_archive
from circreg.storage.codec import decode
from circreg.storage.versions import FORMAT_VERSION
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
    saved = {cr.load(path).__fit__.name for path in current}
    ours = {name for name, model in MODELS.items() if model.__module__.startswith("circreg.")}
    assert saved == ours, "run: python -m tests.saved.write"


def called_by_pickle(module, function, state):
    """Load a pickle that calls a function on a state, as those of format 1 do."""
    argument = pickle.dumps((state,), protocol=2)[2:-1]
    return pickle.loads(b"\x80\x02c%s\n%s\n%sR." % (module, function, argument))


@pytest.mark.parametrize("name", ["trig_rich", "mobius", "kernel_torus"])
def test_pickles_of_format_1_open(name):
    path = FOLDER / "format1" / f"{name}.circreg"
    state = decode(*read_archive(path, 1)[1:])["state"]
    expected = json.loads(path.with_suffix(".json").read_text())["predicted"]
    res = called_by_pickle(b"circreg.models.results", b"restore_results", state)
    model = called_by_pickle(b"circreg.models.model", b"restore_model", state)
    for fit in (res, model.fit()):
        assert_allclose(observed(fit)["predicted"], expected, rtol=1e-6)
