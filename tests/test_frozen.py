"""Results change only on purpose. See `frozen.py` for how to record them again."""

import json
from pathlib import Path

import pytest

from frozen import agree, outcome

RECORD = json.loads((Path(__file__).parent / "fixtures" / "frozen.json").read_text())


@pytest.mark.parametrize("case", RECORD)
def test_a_result_is_as_recorded(case):
    numbers, said = outcome(case)
    assert agree(numbers, RECORD[case][0]), (numbers, said)
