from benchmarks.chaos.faults import FAULTS
from benchmarks.chaos.run import run_chaos
from tests.support.jobs import KIND, QUICK, heavy


def test_every_job_ends_once_with_its_undisturbed_result_through_each_fault():
    mix = [(KIND, QUICK), (KIND, QUICK | {"losses": [3, 1, 2]}), (KIND, heavy(resamples=5))]
    tally = run_chaos(mix, jobs=48, faults=6, seed=1, seconds=200)
    assert set(tally.faults) == set(FAULTS)
    assert (tally.accepted, tally.recorded, tally.endings, tally.matching) == (48, 48, 48, 48)
