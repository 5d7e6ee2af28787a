"""How records become keys, and what is refused."""

import pytest
from standard_units import GOVERNORS, MACHINES, REGCA1, REPCA1, keys

import tieline
from tieline.kernels.equations.blocks import lag
from tieline.models.controls import Exciter
from tieline.models.core.parameters import Model
from tieline.models.core.record import Record, RecordError, record_models


def attachments(text):
    name, *values = text.split()
    record = Record("7", "1", values, lambda *unit: unit, lambda *ends: (ends, "to"))
    return record_models()[name].from_record(record)


def test_a_users_exciter_is_read_from_its_fields_alone():
    class Proportional(Exciter):
        gain: float
        t: float

        def field_voltage(self, error):
            return lag(self.gain * error, self.t)

    try:
        ((unit, slot, table, _),) = attachments("PROPORTIONAL 50 1.0D-1")
    finally:
        del Model.registry["exciter"]["PROPORTIONAL"]
    assert (unit, slot) == (("7", "1"), "exciter")
    assert table == {"model": "Proportional", "gain": 50, "t": 0.1}


def test_a_machine_record_makes_the_unit_a_machine():
    ((_, slot, table, kind),) = attachments(MACHINES[2])
    assert (slot, kind, table["h"], table["xl"]) == ("", "machine", 4, 0.15)


def test_a_record_names_a_remote_bus_a_branch_and_a_second_shaft():
    (plant,) = attachments(REPCA1.replace("REPCA1 0 0 0 0", "REPCA1 9 8 9 A"))
    assert [plant.keys[key] for key in ("bus", "branch", "end")] == ["9", ("8", "9", "A"), "to"]
    assert "bus" not in attachments(REPCA1.replace("REPCA1 0", "REPCA1 7"))[0].keys
    (steam,) = (record for record in GOVERNORS if record.startswith("IEEEG1"))
    high, low = attachments(steam.replace("IEEEG1 0 0", "IEEEG1 8 L"))
    assert (low.unit, low.keys["of"]) == (("8", "L"), high.unit)


@pytest.mark.parametrize(
    ("text", "cause", "index"),
    [
        ("SEXS 0.1 10 100 0.1 0", "SEXS takes 6 values, and this has 5", 4),
        ("SEXS 0.1 10 1OO 0.1 0 5", "K is '1OO', which is not a number", 2),
        ("SEXS 0.1 10 nan 0.1 0 5", "not a number", 2),
        ("SCRX 0.1 10 100 0.1 0 5 0.5 0", "CSWITCH is 0.5, not a whole number", 6),
    ],
)
def test_a_damaged_record_is_refused_with_its_field(text, cause, index):
    with pytest.raises(RecordError, match=cause) as caught:
        attachments(text)
    assert caught.value.index == index


GENROU = keys(MACHINES[0])
IMPROPER = keys("IEEEST 1 0 0.1 0 0 0 0 0.01 0 0 0 0 1 1 1 1 -1 0 0")


@pytest.mark.parametrize(
    ("kind", "table", "cause"),
    [
        ("machine", GENROU | {"xl": 0.3}, "xl = 0.3 is not below xd1"),
        ("machine", GENROU | {"s12": 0.05}, "s12 = 0.05 is below s10"),
        (
            "machine",
            GENROU | {"exciter": keys("SEXS 0.1 10 100 0.1 5 0")},
            "emax = 0 is below emin",
        ),
        ("machine", GENROU | {"stabiliser": IMPROPER}, "more zeros than poles"),
        ("machine", keys("GENCLS 3 0"), "xd1 is missing"),
        ("machine", keys("GENCLS 3 0") | {"exciter": keys("SEXS 1 1 9 1 0 5")}, "no field winding"),
        ("converter", keys(REGCA1) | {"plant": keys(REPCA1)}, "nothing to command"),
    ],
)
def test_data_that_cannot_be_meant_are_refused(kind, table, cause):
    with pytest.raises(tieline.InputError, match=cause):
        tieline.Case({"bus": {"B": {"kv": 20}}, kind: {"G": table | {"bus": "B", "mva": 100}}})
