import pytest

from .examination import examine
from .generator import CI_SEEDS, generate


@pytest.mark.parametrize("seed", CI_SEEDS)
def test_what_must_always_hold_holds_in_a_generated_case(seed):
    failures = "\n".join(map(str, examine(generate(seed)).failed.values()))
    assert not failures, f"Shrink it: python -m tests.generated --seeds {seed} --out failures"
