"""Data frames, for those who have pandas."""

from collections.abc import Mapping
from typing import Any


def data_frame(columns: Mapping[str, Any]) -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_data_frame needs pandas. Install it: pip install pandas") from error
    return pandas.DataFrame(columns)
