import datetime as dt

import pytest

from app.parsing import AmbiguousDate, Unreadable, read_date


@pytest.mark.parametrize(
    "typed",
    [
        "2026-03-07",
        "2026/3/7",
        "20260307",
        20260307.0,
        "2026-03-07T23:30-05:00",
        "2026-03-07T00:30:00.000+13:00",
        "2026-03-07 11:30:00 PM",
        "2026-03-07T23",
        "7 March 2026",
        "Sat 7 Mar 2026",
        "07-Mar-26",
        "07MAR2026:08:15:00",
        "March 7th, 2026",
        "7. März 2026",
        "2026-Mar-07",
        dt.datetime(2026, 3, 7, 23, 30, tzinfo=dt.timezone(dt.timedelta(hours=-5))),
    ],
)
def test_a_date_is_the_one_written_whatever_the_time_or_zone(typed):
    assert read_date(typed) == read_date(typed, order="mdy") == dt.date(2026, 3, 7)


@pytest.mark.parametrize("typed", ["03/04/2026", "3.4.2026", "03-04-2026;10:30", "3/4/26"])
def test_the_order_of_day_and_month_is_never_guessed(typed):
    with pytest.raises(AmbiguousDate, match="3 Apr 2026 or 4 Mar 2026"):
        read_date(typed)
    assert read_date(typed, order="dmy") == dt.date(2026, 4, 3)
    assert read_date(typed, order="mdy") == dt.date(2026, 3, 4)


def test_a_two_digit_year_may_stand_first():
    with pytest.raises(AmbiguousDate, match="26 Mar 2007 or 7 Mar 2026"):
        read_date("26-03-07")


def test_a_date_with_one_reading_needs_no_order():
    assert read_date("13/04/2026") == read_date("04/13/2026") == dt.date(2026, 4, 13)
    assert read_date("04/04/2026") == dt.date(2026, 4, 4)


def test_a_date_against_the_given_order_is_refused():
    with pytest.raises(Unreadable, match="day/month/year"):
        read_date("04/13/2026", order="dmy")


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("2026-03", "part of a date"),
        ("Mar 2026", "part of a date"),
        ("2026", "part of a date"),
        ("2026-02-30", "no such date"),
        ("46088", "day number"),
        ("1926-03-07", "year must be between"),
        ("7 jui 2026", "not a date"),
        ("2026-03-07 or 08", "not a date"),
        ("", "missing"),
    ],
)
def test_what_is_not_a_full_date_is_refused(typed, cause):
    with pytest.raises(Unreadable, match=cause):
        read_date(typed)


@pytest.mark.parametrize(
    ("typed", "zone", "day"),
    [
        ("2026-12-13T22:30:00Z", "Australia/Sydney", 14),
        ("2026-12-13T12:59:59.999Z", "Australia/Sydney", 13),
        ("20261213T2230Z", "Australia/Sydney", 14),
        ("13 Dec 2026 10:30 pm UTC", "Australia/Sydney", 14),
        ("2026-12-13T02:30Z", "America/New_York", 12),
        ("2026-12-13T22:30:00+00:00", "Australia/Sydney", 13),
        ("2026-12-13T23:30-05:00", "Australia/Sydney", 13),
        ("2026-12-13 22:30", "Australia/Sydney", 13),
    ],
)
def test_utc_is_an_instant_and_a_written_offset_keeps_its_date(typed, zone, day):
    assert read_date(typed, timezone=zone) == dt.date(2026, 12, day)
