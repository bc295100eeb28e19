from datetime import date, datetime, time
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from pp_blackstart import InputError
from pp_blackstart.results.timetable import Timetable


@pytest.mark.parametrize(
    ("start", "minutes", "expected"),
    [
        (None, 15, ["0:00", "0:00", "0:15", "0:30"]),
        (None, 750, ["0:00", "0:00", "12:30", "25:00"]),
        ("08:30", 20, ["08:30", "08:30", "08:50", "09:10"]),
        (" 8:30 ", 0.5, ["08:30:00", "08:30:00", "08:30:30", "08:31:00"]),
        (time(23, 40), 15, ["23:40", "23:40", "23:55", "00:10 +1d"]),
        ("2026-03-01T08:30:00", 60, ["08:30", "08:30", "09:30", "10:30"]),
        (pd.Timestamp("2026-03-01 08:30"), 60, ["08:30", "08:30", "09:30", "10:30"]),
        # In that night, the clocks go from 02:00 to 03:00.
        (datetime(2026, 3, 29, 1, 30, tzinfo=ZoneInfo("Europe/Berlin")), 20, ["01:30", "01:30", "01:50", "03:10"]),
    ],
)
def test_periods_0_to_3_begin_at(start, minutes, expected):
    assert [Timetable(start, minutes).at(period) for period in range(4)] == expected


def test_the_date_moves_on_at_midnight():
    assert Timetable("2026-02-28 23:45", 30).dated(2) == "2026-03-01 00:15"


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        ("25:00", "'25:00' is not a time of day"),
        ("2026-02-30 08:30", "'2026-02-30 08:30' is not a time of day, or a date with one"),
        ("", "'' is not a time of day"),
        (date(2026, 3, 1), "2026-03-01 has no time of day"),
        (8.5, "8.5 is not a time"),
        (pd.NaT, "NaT is not a time"),
    ],
)
def test_a_bad_start_is_named(start, cause):
    with pytest.raises(InputError, match=f"start: {cause}"):
        Timetable(start, 15)
