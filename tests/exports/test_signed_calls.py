import json
import socket
import uuid

import pytest
from joserfc import jwt
from joserfc.jwk import ECKey, OctKey, OKPKey, RSAKey
from sqlalchemy import func, select

from app import clock
from app.errors import InvalidInput
from app.exports.cds.clients import configured_clients
from app.exports.cds.tables import SpentJwt
from app.settings import Settings
from tests.support.sites import add_sites

SITE = "http://localhost"
SERVICES = "/api/v1/studies/S1/cds-services"
SERVICE = f"{SERVICES}/il7-next-decision"
ORIGIN = "https://ehr.example.org"
KEY = ECKey.generate_key("P-384", {"kid": "ec"})
RSA_KEY = RSAKey.generate_key(2048, {"kid": "rsa"})
ED_KEY = OKPKey.generate_key("Ed25519", {"kid": "ed"})
WARD = {
    "name": "ward",
    "issuer": "https://ehr.example.org/fhir",
    "studies": ["S1"],
    "origins": ["https://EHR.example.org:443/"],
    "jwks": {"keys": [key.as_dict(private=False) for key in (KEY, RSA_KEY, ED_KEY)]},
}
CLINIC = WARD | {"name": "clinic", "tenant": "clinic", "origins": []}


@pytest.fixture
def configure(tmp_path, monkeypatch):
    def configure(*clients):
        (tmp_path / "clients.json").write_text(json.dumps({"clients": clients}), "utf-8-sig")
        monkeypatch.setenv("IL7_CDS_CLIENTS", str(tmp_path / "clients.json"))
        return configured_clients(Settings().cds_clients)

    return configure


@pytest.fixture
def ehr(app, configure, visitor, patient):
    """A client with no account, for which patient 001 is `e-1`."""
    app.state.cds_clients = configure(WARD, CLINIC)
    link(patient, "e-1").raise_for_status()
    yield visitor
    app.state.cds_clients = []


def link(patient, ehr_id, ehr="ward"):
    return patient.client.put(f"{patient.url}/ehr-ids", json={"ehr": ehr, "patient_id": ehr_id})


def signed(path=SERVICE, key=KEY, header=None, **changes):
    """Times are given in seconds from now, and None leaves a claim out."""
    claims = {"iss": WARD["issuer"], "aud": SITE + path, "exp": 300, "iat": 0}
    claims |= {"jti": str(uuid.uuid4())} | changes
    claims = {name: value for name, value in claims.items() if value is not None}
    for name in claims.keys() & {"exp", "iat", "nbf"}:
        claims[name] += int(clock.now().timestamp())
    header = {"alg": "ES384", "kid": "ec"} | (header or {})
    token = jwt.encode(header, claims, key, [header["alg"]])
    return {"Authorization": f"Bearer {token}"}


def view(ehr, headers, ehr_id="e-1"):
    call = {"hook": "patient-view", "hookInstance": "1", "context": {"patientId": ehr_id}}
    return ehr.post(SERVICE, json=call, headers=headers)


def test_a_configured_ehr_finds_the_service_and_gets_its_patients_card(ehr, work, client):
    work()
    assert ehr.get(SERVICES, headers=signed(SERVICES)).json()["services"]
    by_rsa = signed(key=RSA_KEY, header={"alg": "RS384", "kid": "rsa"}, aud=["x", SITE + SERVICE])
    for headers in (signed(), by_rsa):
        (card,) = view(ehr, headers).json()["cards"]
        assert "Subject 001 of study S1" in card["detail"]
    newest = client.get("/api/v1/audit?study=S1").json()["items"][0]
    assert (newest["action"], newest["actor_name"]) == ("patient.exported", "ward (CDS Hooks)")


def test_a_jwt_may_carry_certificates_or_be_signed_with_ed25519(ehr):
    chain = ["MIIF" + "A" * 2000] * 3  # As long as real ones. Only the configured keys are used.
    assert view(ehr, signed(header={"x5c": chain})).status_code == 200
    assert view(ehr, signed(key=ED_KEY, header={"alg": "Ed25519", "kid": "ed"})).status_code == 200
    stranger = ECKey.generate_key("P-384")
    assert view(ehr, signed(key=stranger, header={"x5c": chain})).status_code == 401


def test_a_faulty_jwt_is_refused_with_its_fault(ehr):
    shared = OctKey.import_key(KEY.as_der(private=False).hex())
    faults = [
        ("iss", signed(iss="https://other.example.org")),
        ("tenant", signed(tenant="unknown")),
        ("aud", signed(SERVICES)),
        ("aud", signed(aud=f"{SITE}{SERVICE}/more")),
        ("expired", signed(exp=-61)),
        ("24 hours", signed(exp=10**30)),
        ("future", signed(iat=120)),
        ("not yet", signed(nbf=120)),
        *((claim, signed(**{claim: None})) for claim in ("iss", "aud", "exp", "iat", "jti")),
        ("kid", signed(header={"kid": "unknown"})),
        ("kid", signed(header={"kid": ""})),
        ("typ", signed(header={"typ": "at+jwt"})),
        ("signature", signed(key=ECKey.generate_key("P-384"))),
        ("HS256", signed(key=shared, header={"alg": "HS256"})),
        *(("JWT", {"Authorization": f"Bearer {text}"}) for text in ("a.b", "e30.W10.", "W10.e30.")),
    ]
    with pytest.warns(UserWarning, match="none"):
        faults.append(("none", signed(key=shared, header={"alg": "none"})))
    for fault, headers in faults:
        answer = view(ehr, headers)
        assert (answer.status_code, fault in answer.json()["detail"]) == (401, True), answer.text


def test_a_jwt_works_once_and_is_forgotten_only_after_it_expires(ehr, travel, session):
    headers = signed()
    assert view(ehr, headers).status_code == 200
    travel(seconds=359)
    assert "jti has been used" in view(ehr, headers).json()["detail"]
    travel(minutes=5)
    assert view(ehr, signed()).status_code == 200
    assert session.scalar(select(func.count()).select_from(SpentJwt)) == 1


def test_a_jwt_opens_only_the_cds_routes_of_its_own_studies(ehr, patient, client):
    client.post("/api/v1/studies", json={"code": "S2", "name": "Other"}).raise_for_status()
    other = SERVICES.replace("S1", "S2")
    assert ehr.get(other, headers=signed(other)).status_code == 404
    assert ehr.get(patient.url, headers=signed(patient.url)).status_code == 401


def test_the_address_of_a_key_is_never_contacted(ehr):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        header = {"jku": f"http://127.0.0.1:{listener.getsockname()[1]}/keys"}
        assert view(ehr, signed(header=header)).status_code == 200
        assert view(ehr, signed(header=header | {"kid": "new"})).status_code == 401
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_an_id_means_a_subject_only_where_that_ehr_was_linked(ehr):
    assert view(ehr, signed(), "Patient/e-1").json()["cards"]
    for headers, ehr_id in [(signed(), "001"), (signed(), "\0"), (signed(tenant="clinic"), "e-1")]:
        assert view(ehr, headers, ehr_id).json() == {"cards": []}


def test_links_are_checked_changed_removed_and_audited(ehr, patient, enrol, audited):
    assert link(enrol("002"), "e-1").status_code == 409
    assert "It lists: ward, clinic." in link(patient, "e-2", "wrad").json()["detail"]
    assert link(patient, " ").status_code == 422
    link(patient, "e-1")
    link(patient, "e-2")
    assert link(patient, "c-1", "clinic").json() == {"ehr_ids": {"clinic": "c-1", "ward": "e-2"}}
    link(patient, None)

    assert patient.get("ehr-ids") == {"ehr_ids": {"clinic": "c-1"}}
    assert view(ehr, signed(), "e-2").json() == {"cards": []}
    changes = [(old and old["patient_id"], new["patient_id"]) for _, old, new, _ in audited("ehr")]
    assert changes == [(None, "e-1"), ("e-1", "e-2"), (None, "c-1"), ("e-2", None)]


def test_cors_is_answered_for_configured_origins_on_the_cds_routes_alone(ehr, patient):
    def preflight(path, origin):
        asked = {"Method": "POST", "Headers": "authorization,content-type"}
        headers = {f"Access-Control-Request-{name}": value for name, value in asked.items()}
        return ehr.options(path, headers=headers | {"Origin": origin})

    assert preflight(SERVICE, ORIGIN).status_code == 200
    for answer in (
        preflight(SERVICE, ORIGIN),
        view(ehr, signed() | {"Origin": ORIGIN}),
        view(ehr, signed(exp=-100) | {"Origin": ORIGIN}),
    ):
        assert answer.headers["access-control-allow-origin"] == ORIGIN
        assert "access-control-allow-credentials" not in answer.headers
    for answer in (
        preflight(SERVICE, "https://other.example.org"),
        preflight(SERVICE.replace("S1", "S2"), ORIGIN),
        preflight(patient.url, ORIGIN),
    ):
        assert "access-control-allow-origin" not in answer.headers


def test_unconfigured_no_jwt_is_taken(visitor, patient):
    assert view(visitor, signed()).status_code == 401


@pytest.mark.parametrize(
    ("clients", "fault"),
    [
        ([WARD | {"jwks": {"keys": [KEY.as_dict(private=True)]}}], "jwks: This holds a private"),
        ([WARD | {"jwks": {"keys": [{"kty": "oct", "kid": "a", "k": "a" * 44}]}}], "shared key"),
        ([WARD | {"jwks": {"keys": WARD["jwks"]["keys"] * 2}}], "kid of its own"),
        ([WARD | {"jwks": KEY.as_dict(private=False)}], "JWK Set"),
        ([WARD | {"origins": ["*"]}], "clients.0.origins.0"),
        ([WARD, WARD | {"name": "twin"}], "same issuer"),
    ],
)
def test_a_faulty_list_of_clients_is_refused_by_name(clients, fault, configure):
    with pytest.raises(InvalidInput, match=f"IL7_CDS_CLIENTS: .*{fault}"):
        configure(*clients)


def test_an_ehr_limited_to_a_site_gets_no_card_for_another(app, configure, ehr, patient, client):
    add_sites(client)
    app.state.cds_clients = configure(WARD | {"studies": ["S1/HOME"]})
    for site, cards in (("HOME", 1), ("AWAY", 0)):
        patient.put({"site": site}).raise_for_status()
        answer = view(ehr, signed() | {"Origin": ORIGIN})
        assert len(answer.json()["cards"]) == cards
    assert answer.headers["access-control-allow-origin"] == ORIGIN
