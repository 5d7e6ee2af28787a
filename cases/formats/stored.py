"""The case inside a result file."""

import json
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...results.store.opening import open as open_result
from ..validation import Locate


def read(path: Path) -> tuple[dict[str, Any], Locate]:
    try:
        data = json.loads(open_result(path).case_json)
    except ValueError:
        raise InputError(
            "the file holds no case", "Give a result of tieline's.", str(path)
        ) from None
    return data, lambda _: str(path)
