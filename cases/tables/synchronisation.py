"""The settings of the synchronisation study."""

from ...models.parameters import ElementName, Positive
from ..settings import Table


class Synchronisation(Table):
    """Which breaker closes through which impedance, and over what range of voltages."""

    table = "synchronisation"

    breaker: ElementName
    impedance: ElementName
    bypass: ElementName | None = None
    v_min_pu: Positive = 0.93
    v_max_pu: Positive = 1.05
