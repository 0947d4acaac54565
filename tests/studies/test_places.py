import datetime as dt

import pytest

from app.studies import places


@pytest.mark.parametrize(
    ("typed", "zone"),
    [
        ("paris", "Europe/Paris"),
        ("São Paulo", "America/Sao_Paulo"),
        ("South Africa", "Africa/Johannesburg"),
        ("Germany", "Europe/Berlin"),
        ("america/new_york", "America/New_York"),
        ("UTC", "UTC"),
    ],
)
def test_a_city_or_a_country_gives_its_time_zone(typed, zone):
    assert places.time_zone_of(typed) == zone


@pytest.mark.parametrize(
    ("typed", "says"),
    [("United States", "Chicago.*Los Angeles.*New York"), ("Atlantis", "not in the list")],
)
def test_a_place_with_no_single_time_zone_is_asked_about(typed, says):
    with pytest.raises(ValueError, match=says):
        places.time_zone_of(typed)


def test_every_place_on_offer_has_zones_that_a_study_accepts():
    assert {
        zone for zones in places.zones_by_place().values() for zone in zones
    } <= places.time_zones()


def test_holidays_cover_the_longest_plan():
    today = dt.date(2027, 12, 31)
    assert places.public_holidays("FR", today)[-1] > today + dt.timedelta(days=1461 - 7)
