"""The case inside a result file."""

import json
from pathlib import Path
from typing import Any

from ...errors import InputError, warn
from ...results.store.opening import open as open_result
from ..impossible import VERDICT
from ..validation import Locate


def read(path: Path) -> tuple[dict[str, Any], Locate]:
    result = open_result(path)
    try:
        data = json.loads(result.case_json)
    except ValueError:
        raise InputError(
            "the file holds no case", "Give a result of tieline's.", str(path)
        ) from None
    for warning in result._case_warnings:  # what was assumed or left out then still is
        if VERDICT not in warning:  # such data are named again, by their place in this file
            warn(warning)
    return data, lambda _: str(path)
