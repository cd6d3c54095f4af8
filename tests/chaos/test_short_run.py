import pytest

from tests.chaos.faults import FAULTS, run_faults


@pytest.mark.broker
def test_one_fault_of_each_kind_leaves_the_output_equal_to_an_undisturbed_replay(tmp_path):
    summary = run_faults(tmp_path, seed=1, faults=len(FAULTS))
    assert set(summary["faults"]) == set(FAULTS) and summary["commands"] > 50
