"""The `[opf]` table."""

from typing import Literal

from pydantic import Field

from ...models.core.parameters import Positive
from ..settings import Table


class Opf(Table):
    """What the optimal power flow minimises, and the limits that elements do not give."""

    table = "opf"

    objective: Literal["cost", "losses"] | None = Field(
        None, description="default: cost where the case has costs"
    )
    v_min_pu: Positive = Field(0.9, description="for buses that give none")
    v_max_pu: Positive = Field(1.1, description="for buses that give none")
    source_cost: float | None = Field(None, description="per MWh that a source supplies")
    redispatch: bool = Field(True, description="false keeps every p_mw but the references'")
