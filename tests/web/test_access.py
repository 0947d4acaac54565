"""Every route against every role. Routes are found in the app, so a new one is walked too."""

from fastapi.routing import iter_route_contexts
from sqlalchemy import select

from app.accounts import users
from app.accounts.tables import Token
from app.audit.tables import AuditEntry
from app.imports.blank_files import BLANK_FILES
from app.imports.service import store_upload
from app.imports.tables import Import
from app.learning.service import start_fit
from app.patients.schemas import PatientDetails
from app.patients.service import save_patient
from app.patients.tables import Entry, Query
from app.studies.schemas import NewSite
from app.studies.service import create_site, get_study
from app.tasks.service import cancel_task
from app.trial.service import NewComparison, start_comparison
from tests.support.accounts import add_token, add_user
from tests.support.sites import HOME
from tests.support.study import SHEET, SUBJECT, filled_study
from tests.support.tasks import start_squares

OPEN = {"/healthz", "/sign-in", "/sign-in/{secret}", "/sign-in/sso/start", "/sign-in/sso/return"}
OWN_ACCOUNT = {"/account", "/sign-out"}
POSTS_THAT_ONLY_READ = ("/decision", "/what-if", "/cds-services/il7-next-decision")
REFUSED = (401, 403, 404)

# The API checks a body before it asks a service, so these must be valid to test anything.
BODIES = {
    "put_ehr_id": {"ehr": "ward", "patient_id": "e-1"},
    "submit_plan": {"parameters": {"lambda": 2.55, "rho": 2.06}},
    "decide_at_state": {"day": 1, "slot": 1, "cd4": 340},
    "compare_what_if": {"injections": []},
    "sign_off_plan": {"verdict": "accepted"},
    "create_study": {"code": "S3", "name": "Another"},
    "create_site": HOME,
    "put_hold": {"on_hold": False, "reason": "Well again"},
    "add_measurement": {"date": "2026-03-02", "cd4": 347},
    "add_injection": {"date": "2026-03-02", "dose": 20},
    "correct_entry": {"reason": "Typo", "measurement": {"date": "2026-03-02", "cd4": 348}},
    "add_sample": {"date": "2026-03-02"},
    "add_weight": {"date": "2026-03-02", "weight_kg": 70},
    "end_override": {"reason": "Well again"},
    "put_participation": {"status": "active", "reason": "Still here"},
    "record_review": {"reason": "Seen"},
    "confirm_query": {"reason": "Checked"},
    "reject_query": {"reason": "Checked"},
    "put_closure": {"closed": False, "reason": "Still running"},
    "undo_import": {"reason": "Wrong file"},
    "adopt_fit": {"reason": "Agreed"},
    "void_entry": {"reason": "Wrong patient"},
}


class Walker:
    def __init__(self, app, session, study):
        self.session = session
        self.routes = [
            (method, route)
            for route in iter_route_contexts(app.routes)
            if route.path != "/static"
            for method in sorted(route.methods)
        ]
        self.routes.sort(key=lambda pair: (pair[1].path == "/sign-out", pair[0] != "GET"))
        values, study = vars(study), get_study(session, study.code)
        add_token(session, "monitor")
        for weight_kg in (170, 70):  # A query, and its correction.
            save_patient(session, study, SUBJECT, PatientDetails(weight_kg=weight_kg))
        self.values = values | {
            "entry_id": session.scalar(select(Entry.id)),
            "task_id": cancel_task(
                session, study, start_squares(session, 1, code=study.code).id
            ).id,
            "site_code": create_site(session, study, NewSite(**HOME)).code,
            "query_id": session.scalar(select(Query.id)),
            "import_id": session.scalar(select(Import.id)),
            "name": next(iter(BLANK_FILES)),
            "token_id": session.scalars(select(Token.id).order_by(Token.id.desc())).first(),
            "username": add_user(session, "monitor").username,
            "secret": users.issue_link(session, add_user(session, "monitor")).rpartition("/")[2],
        }
        self.tasks = {
            "/fits/": start_fit(session, study).id,
            "/comparisons/": start_comparison(session, study, NewComparison()).id,
        }
        for task_id in self.tasks.values():
            cancel_task(session, study, task_id)
        session.commit()

    def call(self, client, method, route, holder):
        values = dict(self.values)
        for part, task_id in self.tasks.items():
            if part in route.path:
                values["task_id"] = task_id
        if "{upload_id}" in route.path:  # Their own, so that only the role or study can refuse.
            upload = store_upload(
                self.session, get_study(self.session, values["code"]), "counts.csv", SHEET
            )
            upload.owner, values["upload_id"] = holder, upload.id
            self.session.commit()
        body = {}
        if method != "GET" and route.path.endswith("/imports"):
            body = {"files": {"file": ("counts.csv", SHEET)}}
        elif method != "GET" and "cds-services" in route.path:
            context = {"patientId": SUBJECT, "userId": "Practitioner/1"}
            body = {"json": {"hook": "patient-view", "hookInstance": "1", "context": context}}
        elif method != "GET" and route.path.startswith("/api/"):
            body = {"json": BODIES.get(route.name, {})}
        return client.request(method, route.path.format(**values), follow_redirects=False, **body)

    def faults(self, client, expected, holder="nobody"):
        found = []
        for method, route in self.routes:
            answer = self.call(client, method, route, holder)
            assert answer.headers["cache-control"] == "no-store"
            assert "default-src 'self'" in answer.headers["content-security-policy"]
            if answer.status_code >= 500 or not (
                route.path in OPEN or expected(method, route.path, answer)
            ):
                found.append(f"{method} {route.path} gave {answer.status_code}")
        return found


def is_turned_away(_method, _path, answer):
    to_sign_in = answer.status_code == 303 and answer.headers["location"].startswith("/sign-in")
    return to_sign_in or answer.status_code == 401


def as_outsider(method, path, answer):
    if "{code}" in path or "{plan_id}" in path:
        return answer.status_code == 404
    return SUBJECT not in answer.text and as_clinician(method, path, answer)


def as_monitor(method, path, answer):
    reads = method in ("GET", "HEAD") or path.endswith(POSTS_THAT_ONLY_READ)
    if path.startswith("/admin") or not (reads or path in OWN_ACCOUNT):
        return answer.status_code == 403
    # A page that is only a form for a change may be refused them.
    return answer.status_code not in (REFUSED if path.startswith("/api/") else (401, 404))


def as_clinician(_method, path, answer):
    if path.startswith("/admin"):
        return answer.status_code == 403
    return answer.status_code not in REFUSED


def as_admin(_method, _path, answer):
    return answer.status_code not in REFUSED


def by_token(expected):
    def as_token(method, path, answer):
        if path.startswith("/admin") or path in OWN_ACCOUNT:
            return answer.status_code == 403
        return expected(method, path, answer)

    return as_token


def without_csrf_token(method, _path, answer):
    return method in ("GET", "HEAD") or "came from another site" in answer.text


def test_every_route_treats_every_role_as_it_should(
    app, session, client, visitor, signed_in, client_for
):
    walker = Walker(app, session, filled_study(client, session))
    faults = {"visitor": walker.faults(visitor, is_turned_away)}

    forged = signed_in("admin")
    del forged.headers["X-CSRF-Token"]
    faults["no CSRF token"] = walker.faults(forged, without_csrf_token)

    for role, study, expected in (
        ("clinician", "S2", as_outsider),
        ("monitor", "S1", as_monitor),
        ("clinician", "S1", as_clinician),
        ("admin", "S1", as_admin),
    ):
        program = client_for(role, [study])
        token = session.scalars(select(Token).order_by(Token.id.desc())).first()
        faults[f"{role} token of {study}"] = walker.faults(program, by_token(expected), token.key)
        person = signed_in(role, [study])
        faults[f"{role} of {study}"] = walker.faults(person, expected, person.user.key)
        if role == "monitor":
            theirs = AuditEntry.actor.in_([token.key, person.user.key])
            done = set(session.scalars(select(AuditEntry.action).where(theirs)))
            assert {a for a in done if not a.endswith("exported")} == {
                "user.signed_in",
                "user.signed_out",
            }

    assert len(walker.routes) > 50
    assert {who: found for who, found in faults.items() if found} == {}
