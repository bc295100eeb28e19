"""The clock time at which each period begins."""

import math
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone

from ..errors import InputError, option_fault

Start = datetime | time | str | None

_TIME_FORMATS = ("%H:%M", "%H:%M:%S")
_DAY_FORMATS = ("%Y-%m-%d ", "%Y-%m-%dT")
_FORMS = 'Give a time such as "08:30", or a date and time such as "2026-03-01 08:30"'
_SECONDS_PER_DAY = 24 * 3600


def read_start(start: object) -> datetime | time | None:
    if isinstance(start, str):
        return _parsed(start)
    # pandas' NaT passes for a datetime, but equals nothing.
    if start is None or (isinstance(start, datetime | time) and start == start):
        return start
    problem = f"{start} has no time of day" if type(start) is date else f"{start!r} is not a time"
    raise InputError([option_fault("start", problem, _FORMS)])


def _parsed(text: str) -> datetime | time:
    tidy = " ".join(text.split())
    for of_time in _TIME_FORMATS:
        with suppress(ValueError):
            return datetime.strptime(tidy, of_time).time()
        for of_day in _DAY_FORMATS:
            with suppress(ValueError):
                return datetime.strptime(tidy, of_day + of_time)
    raise InputError([option_fault("start", f"{text!r} is not a time of day, or a date with one", _FORMS)])


class Timetable:
    """Turns periods into clock times. Period 1 begins at the start, or at 0:00 if none is given."""

    def __init__(self, start: Start, period_minutes: float) -> None:
        self._start, self._period_minutes = read_start(start), float(period_minutes)

    @property
    def note(self) -> str:
        if self._start is None:
            return "Times are hours and minutes from the start."
        return f"The start is at {self.dated(1)}."

    def at(self, period: int) -> str:
        """Return when a period begins, as in 08:30, or 00:15 +1d on the day after the start."""
        return self._after(self._elapsed_seconds(period))

    def at_minute(self, minute: float) -> str:
        """Return the time this many minutes after the start, rounded up to a whole minute."""
        return self._after(60 * math.ceil(minute))

    def _after(self, elapsed: int) -> str:
        if self._start is None:
            return self._clock(elapsed, hour_digits=1)
        days, seconds = self._days_and_seconds(elapsed)
        return self._clock(seconds) + (f" +{days}d" if days else "")

    def dated(self, period: int) -> str:
        """Return when a period begins, with the date if the start has one."""
        if not isinstance(self._start, datetime):
            return self.at(period)
        days, seconds = self._days_and_seconds(self._elapsed_seconds(period))
        return f"{self._start.date() + timedelta(days)} {self._clock(seconds)}"

    def _elapsed_seconds(self, period: int) -> int:
        return round(max(period - 1, 0) * self._period_minutes * 60)

    def _days_and_seconds(self, elapsed: int) -> tuple[int, int]:
        """Return the days since the start's date and the seconds since midnight, by the local clock."""
        start = self._start or time()
        if isinstance(start, datetime) and start.tzinfo:
            # Adding in UTC keeps periods equally long when the clocks change.
            then = (start.astimezone(timezone.utc) + timedelta(seconds=elapsed)).astimezone(start.tzinfo)
            return (then.date() - start.date()).days, _seconds_of_day(then)
        return divmod(_seconds_of_day(start) + elapsed, _SECONDS_PER_DAY)

    def _clock(self, seconds: int, hour_digits: int = 2) -> str:
        text = f"{seconds // 3600:0{hour_digits}}:{seconds // 60 % 60:02}"
        return text if self._period_minutes.is_integer() else f"{text}:{seconds % 60:02}"


def _seconds_of_day(moment: datetime | time) -> int:
    return 3600 * moment.hour + 60 * moment.minute + moment.second
