"""The 37 trajectories of PSS/E, PowerWorld and OpenIPSL, at the tolerances of their README."""

import psse_cases
import pytest

QUICK = [
    "genrou",
    "gensal",
    "sexs",
    "hygov",
    "tgov1",
    "pss2b",
    "degov_delay",
    "esst1a",
    "csvgn1",
    "dera1",
    "load_constant_power",
    "regca_reecb_repca_voltage",
    "fault_ieeet1",
    "fault_esst4b",
    "fault_ggov1",
]
OTHERS = [
    "gencls_omib",
    "genrou_no_sat",
    "genroe",
    "gensae",
    "esac1a",
    "gast",
    "ieeest",
    "multigen_generator_trip",
    "multigen_line_trip",
    "exst1",
    "exac1",
    "stab1",
    "pss2a",
    "pss2c",
    "degov",
    "regca_reecb_repca",
    "regca_reecb_repca_freq",
    "fault_genrou",
    "fault_scrx",
    "fault_esst1a",
    "fault_ieeeg1",
    "fault_hygov",
]


def test_no_reference_case_is_left_out(reference):
    found = {path.parent.name for path in (reference / "psse").glob("*/expected.csv")}
    assert found == {*QUICK, *OTHERS}


@pytest.mark.parametrize("name", QUICK + [pytest.param(n, marks=pytest.mark.slow) for n in OTHERS])
def test_a_reference_trajectory_is_reproduced(reference, name):
    errors = psse_cases.errors(reference / "psse" / name)
    assert not {column: pair for column, pair in errors.items() if not pair[0] <= pair[1]}
