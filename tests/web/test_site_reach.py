"""Every route, for a person and a token limited to one site. A new route is walked too."""

import pytest
from sqlalchemy import func, select

from app.accounts.tables import Token
from app.actor import Actor, Role
from app.database import Base
from app.jobs import plans as jobs
from app.patients.tables import Entry, Patient, Query
from app.plans.tables import Plan
from app.studies.tables import Study
from app.web.site_reach import confine
from tests.support.records import PATIENT_B, STUDY, Record
from tests.support.sites import AWAY, add_sites
from tests.support.study import SUBJECT, filled_study
from tests.web.test_access import OWN_ACCOUNT, Walker

OTHER = "QQ-9183"
LOOK_ALIKE = SUBJECT.lower().replace("-", "_")
NAMES_ONE_THING = ("{subject_id}", "{plan_id}", "{import_id}", "{site_code}", "{task_id}")
# Changes that are the whole study's, by the last part of their address.
STUDY_WIDE = ("{code}", "edit", "closure", "amendment-preview", "sites", "new-site", "{site_code}")
STUDY_WIDE += ("fits", "preview", "adopt", "adoption", "comparisons")


@pytest.fixture
def walker(app, session, client, travel):
    """A study whose one patient is at HOME."""
    travel(minutes=0)
    walker = Walker(app, session, filled_study(client, session))
    client.post(f"{STUDY}/sites", json=AWAY).raise_for_status()
    Record(client, SUBJECT).put({"site": "HOME"}).raise_for_status()
    walker.routes = [pair for pair in walker.routes if pair[1].path not in OWN_ACCOUNT]
    return walker


@pytest.fixture
def limited(session, signed_in, client_for):
    """The client and the key of a person, and of a token."""
    person, program = signed_in("clinician", ["S1/HOME"]), client_for("clinician", ["S1/HOME"])
    token = session.scalars(select(Token).order_by(Token.id.desc())).first()
    return (person, person.user.key), (program, token.key)


def fill_other_site(client, session):
    """A patient with one of everything at AWAY, and the values that address them."""
    other = Record(client, OTHER)
    other.put(PATIENT_B | {"site": "AWAY"}).raise_for_status()
    sheet = f"subject,date,cd4\n{OTHER},2026-03-02,300\n{OTHER},2026-03-09,320\n".encode()
    report = client.post(f"{STUDY}/imports?commit=true", files={"file": (f"{OTHER}.csv", sheet)})
    plan_id = other.post("plans").json()["id"]
    jobs.run_plan(session, plan_id)
    client.get(f"/api/v1/plans/{plan_id}/schedule.csv")
    other.hold().raise_for_status()
    other.put({"weight_kg": 170}).raise_for_status()
    return {
        "subject_id": OTHER,
        "plan_id": plan_id,
        "import_id": report.json()["id"],
        "site_code": "AWAY",
        "entry_id": session.scalars(select(Entry.id).order_by(Entry.id.desc())).first(),
        "query_id": session.scalars(select(Query.id).order_by(Query.id.desc())).first(),
    }


def rows_of_other_site(session):
    ids = select(Patient.id).where(Patient.subject_id != SUBJECT)
    tables = [table for table in Base.metadata.sorted_tables if "patient_id" in table.c]
    queries = [table.select().where(table.c.patient_id.in_(ids)) for table in tables]
    queries.append(Patient.__table__.select().where(Patient.id.in_(ids)))
    return [sorted(map(repr, session.execute(query))) for query in queries]


def test_no_route_names_or_changes_a_patient_of_another_site(walker, limited, client, session):
    theirs, ours = fill_other_site(client, session), dict(walker.values)
    Record(client, LOOK_ALIKE).put({"site": "AWAY"}).raise_for_status()
    plan_ids = session.scalars(select(Plan.id).where(Plan.subject_id != SUBJECT)).all()
    secrets = [OTHER, LOOK_ALIKE, theirs["import_id"], *plan_ids]
    assert all(secret in client.get("/audit.csv").text for secret in secrets[:3])
    before = rows_of_other_site(session)

    faults = []
    for caller, holder in limited:
        for method, route in walker.routes:
            walker.values = ours
            answer = walker.call(caller, method, route, holder)
            said = answer.text + str(answer.headers)
            if answer.status_code >= 500 or any(secret in said for secret in secrets):
                faults.append(f"{method} {route.path} gave {answer.status_code}, or too much")
            is_study_wide = method != "GET" and route.path.rpartition("/")[2] in STUDY_WIDE
            if is_study_wide and answer.status_code != 403:
                faults.append(f"{method} {route.path} is study-wide, and gave {answer.status_code}")
            if any(name in route.path for name in NAMES_ONE_THING) and not is_study_wide:
                walker.values = ours | theirs
                status = walker.call(caller, method, route, holder).status_code
                is_form = route.path.endswith(STUDY_WIDE) and not route.path.startswith("/api/")
                if status != 404 and not (is_form and status == 403):
                    faults.append(f"{method} {route.path} of the other site gave {status}")
        assert caller.get(f"{STUDY}/patients/{SUBJECT}").status_code == 200
        assert SUBJECT in caller.get("/audit.csv").text

    assert not faults, "\n".join(faults)
    assert rows_of_other_site(session) == before


def test_no_list_or_count_changes_when_another_site_gains_a_patient(
    walker, limited, client, session
):
    (person, holder), _ = limited
    # Reading the trail adds to it, and a preview's upload is new each time.
    varies = ("audit", "{upload_id}", "{plan_id}", "/sign-in", "/metrics")
    reads = [
        route
        for method, route in walker.routes
        if method == "GET" and not any(part in route.path for part in varies)
    ]

    def answers():
        return {route.path: walker.call(person, "GET", route, holder).content for route in reads}

    before = answers()
    fill_other_site(client, session)
    after = answers()
    assert len(reads) > 30
    assert [path for path in before if before[path] != after[path]] == []


def test_a_query_is_narrowed_however_it_names_the_table(client, database):
    client.post("/api/v1/studies", json={"code": "S1", "name": "Pilot"}).raise_for_status()
    add_sites(client)
    for subject_id, site in ((SUBJECT, "HOME"), (OTHER, "AWAY")):
        Record(client, subject_id).put(PATIENT_B | {"site": site}).raise_for_status()
    counts = (
        select(func.count()).where((Patient.id > 0) & (Patient.version > 0)),
        select(func.count().filter(Plan.sequence > 0)),
        select(func.count()).select_from(select(Entry).subquery()),
        select(func.count(Study.id)).join_from(Study, Patient),
    )
    with database.session() as session:
        assert [session.scalar(query) for query in counts] == [2, 2, 2, 2]
        session.actor = Actor.within("token:1", "Paris", Role.MONITOR, ["S1/HOME"])
        confine(session)
        assert [session.scalar(query) for query in counts] == [1, 1, 1, 1]
