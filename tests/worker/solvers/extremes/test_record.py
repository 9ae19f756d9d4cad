import numpy as np
import pytest

from worker.solvers.extremes.record import calendar_blocks, read_record
from worker.solvers.extremes.selection import intervals_run_length, peaks_over

DAYS = np.arange("2000-01-01", "2010-01-01", dtype="datetime64[D]")


def blocks_of(dates, months=12, first_month=1):
    dates = dates.astype("datetime64[s]")
    record = read_record(dates)
    values = np.arange(len(dates), dtype=float)
    return record, calendar_blocks(values, dates, record, months, first_month)


@pytest.mark.parametrize(
    "dates",
    [
        DAYS,
        DAYS[np.is_busday(DAYS)],
        DAYS[::7],
        np.arange("2000-02", "2010-02", dtype="datetime64[M]").astype("datetime64[D]") - 1,
        np.add.outer(DAYS.astype("datetime64[h]"), np.arange(9, 17)).ravel(),
    ],
    ids=["daily", "weekdays", "weekly", "month ends", "office hours"],
)
def test_full_records_of_any_pace_are_complete(dates):
    record, blocks = blocks_of(dates)
    assert (record.is_regular, record.repeated, record.gaps.size) == (True, 0, 0)
    assert record.years == pytest.approx(10, rel=2e-3)
    assert blocks.completeness == pytest.approx(np.ones(10), abs=0.01)


def test_a_gap_is_found_and_does_not_count_as_observed():
    record, blocks = blocks_of(np.delete(DAYS, slice(400, 583)))
    assert record.gaps.tolist() == [399]
    assert record.years == pytest.approx(9.5, abs=0.01)
    assert blocks.completeness[:3] == pytest.approx([1, 0.5, 1], abs=0.01)


def test_water_years_start_in_the_first_month():
    _, blocks = blocks_of(DAYS, first_month=10)
    assert str(blocks.starts[0]) == "1999-10"
    assert str(DAYS[int(blocks.maxima[1])]) == "2001-09-30"
    assert blocks.completeness[[0, 1, -1]] == pytest.approx([0.75, 1, 0.25], abs=0.01)


def test_a_year_with_few_events_is_still_complete():
    rng = np.random.default_rng(0)
    record, blocks = blocks_of(
        np.sort(np.append(rng.choice(DAYS, 500), rng.choice(DAYS[-1500:], 500)))
    )
    assert not record.is_regular
    assert record.repeated > 0
    assert blocks.completeness.min() > 0.9


def test_a_run_of_quiet_values_ends_a_cluster():
    values = np.array([5, 0, 7, 0, 0, 6, 9, 0, 0, 0, 2.0])
    assert peaks_over(values, 1, 1).values.tolist() == [5, 7, 9, 2]
    assert peaks_over(values, 1, 2).values.tolist() == [7, 9, 2]
    assert peaks_over(values, 1, 3).exceedance_rate == 5 / 11


def test_the_estimated_run_length_recovers_a_known_extremal_index():
    noise = np.random.default_rng(0).random(50_000)
    moving = np.lib.stride_tricks.sliding_window_view(noise, 4).max(axis=1)
    rows = np.flatnonzero(moving > 0.995)
    peaks = peaks_over(moving, 0.995, intervals_run_length(rows))
    assert len(peaks.values) / len(rows) == pytest.approx(1 / 4, abs=0.03)
