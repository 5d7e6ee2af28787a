"""Reads an OpenDSS script as the case that it leaves behind."""

from pathlib import Path
from typing import Any

from ....errors import InputError, warn
from ...validation import Locate
from . import controls, generation, loads, passive, sources, transformers  # noqa: F401
from .assembly import Assembly
from .script import Script


def read(path: Path) -> tuple[dict[str, Any], Locate]:
    """What a case file would hold, and where in the scripts each element is defined."""
    study = Script(Path(path)).study
    if not study.title:
        remedy = "Read the master file: the one with New Circuit, or one that redirects to it."
        raise InputError("the script defines no circuit", remedy, str(path))
    case = Assembly(study)
    for message in study.warnings():
        warn(message)
    origins = case.origins
    study.clear()  # parts the objects from their study, so that they are freed at once

    def locate(keys: Any) -> str:
        return str(origins.get(str(keys[1]).lower(), path) if len(keys) > 1 else path)

    return case.data, locate
