"""What IEC 60909 needs to know beyond the network."""

from typing import Annotated, Literal

from pydantic import Field

from ...models.core.parameters import Positive
from ..settings import Table

Temperature = Annotated[float, Field(ge=20, le=1000)]
PowerFactor = Annotated[float, Field(gt=0, le=1)]


class ShortCircuit(Table):
    """Settings of the IEC 60909 methods. A table of values is keyed by the elements' names."""

    table = "short_circuit"

    lv_tolerance_pct: Literal[6, 10] = Field(6, description="of systems up to 1 kV")
    duration_s: Positive = Field(1.0, description="for the thermal equivalent current")
    sc_min_mva: dict[str, Positive] = Field(
        {}, description="each source's lowest fault level; default: its sc_mva"
    )
    end_temperature_c: Temperature | dict[str, Temperature] = Field(
        80.0, description="of lines when the fault ends, for minimum currents; unlisted ones 80"
    )
    rated_pf: PowerFactor | dict[str, PowerFactor] = Field(
        0.85, description="of generators; unlisted ones 0.85"
    )
