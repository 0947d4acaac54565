"""What a restore tells each patient's clinic about the changes that it lost."""

import datetime as dt
import re

import pytest

from tests.support.commands import il7
from tests.support.sites import add_sites

STUDY = "/api/v1/studies/S1"


@pytest.fixture
def queries_after_losing(client, settings, tmp_path):
    """Back up a patient at each site, change a site, restore, and return each one's queries."""
    client.post("/api/v1/studies", json={"code": "S1", "name": "One"}).raise_for_status()
    add_sites(client)
    subjects = {"HOME": "Paris-17", "AWAY": "Auckland-42"}
    for site, subject in subjects.items():
        client.put(f"{STUDY}/patients/{subject}", json={"site": site}).raise_for_status()

    def open_queries(subject):
        queries = client.get(f"{STUDY}/patients/{subject}/queries").json()["items"]
        return [query["message"] for query in queries if query["status"] == "open"]

    def queries_after_losing(url, change):
        assert il7(settings, "backup", tmp_path / "backup").exit_code == 0
        client.patch(url, json=change, params={"reason": "Agreed"}).raise_for_status()
        assert il7(settings, "restore", tmp_path / "backup").exit_code == 0
        return {site: open_queries(subject) for site, subject in subjects.items()}

    return queries_after_losing


def closed_dates(count):
    return [str(dt.date(2190, 1, 1) + dt.timedelta(weeks=week)) for week in range(count)]


def test_a_lost_change_to_a_site_is_queried_only_at_that_site(queries_after_losing):
    queries = queries_after_losing(f"{STUDY}/sites/HOME", {"closed_dates": closed_dates(1)})
    [message] = queries["HOME"]
    assert "2190-01-01" in message
    assert queries["AWAY"] == []


def test_a_lost_change_to_the_study_is_queried_at_every_site(queries_after_losing):
    queries = queries_after_losing(STUDY, {"protocol": {"min_cycle_gap_days": 84}})
    assert [len(messages) for messages in queries.values()] == [1, 1]


@pytest.mark.parametrize(("count", "is_cut_short"), [(40, False), (41, True)])
def test_a_query_lists_at_most_40_values_of_a_change(queries_after_losing, count, is_cut_short):
    change = {"closed_dates": closed_dates(count)}
    [message] = queries_after_losing(f"{STUDY}/sites/HOME", change)["HOME"]
    assert re.findall(r"2190-\d\d-\d\d", message) == closed_dates(40)
    assert ("and more" in message) == is_cut_short
    assert "Agreed" in message
