import json

import pytest
from numpy.testing import assert_allclose

from tests.recorded.outputs import RECORD, outputs, variants


@pytest.mark.parametrize("name", variants())
def test_a_case_gives_what_was_recorded(name):
    found, recorded = outputs(variants()[name]), json.loads(RECORD.read_text())[name]
    assert found.keys() == recorded.keys()
    for call, expected in recorded.items():
        numbers = found[call].pop("numbers", [])
        assert_allclose(numbers, expected.pop("numbers", []), rtol=1e-9, atol=1e-12, err_msg=call)
        for output in (found[call], expected):
            # A likelihood ratio test also prints the warning that it issues.
            lines = output.get("text", [])
            output["text"] = lines[:7] if call == "ratio" else lines
        assert found[call] == expected, call
