"""The `[power_flow]` table: known voltages that choose among several solutions."""

from pydantic import Field

from ...models.core.parameters import BusName, Conductors, NonNegative, Parameters
from ..settings import Table


class Start(Parameters):
    """Where one conductor's voltage to earth starts."""

    bus: BusName
    conductor: Conductors = Field((4,), max_length=1, description='default: the neutral, "n"')
    v_volts: NonNegative
    angle_deg: float = 0.0


class PowerFlow(Table):
    """How the steady state is found, for every study."""

    table = "power_flow"

    start: tuple[Start, ...] = Field((), description="the solution nearest to these is sought")
