import pytest

PATIENT = "/api/v1/studies/S1/patients/P1"


@pytest.mark.parametrize(
    ("header", "value", "when_absent", "when_present"),
    [
        ("If-Match", "*", 412, 200),
        ("If-Match", '"7", W/"1"', 412, 200),
        ("If-Match", '"7"', 412, 412),
        ("If-Match", "yesterday", 422, 422),
        ("If-None-Match", "*", 201, 412),
        ("If-None-Match", '"7"', 201, 200),
    ],
)
def test_preconditions_follow_http(client, header, value, when_absent, when_present):
    def put(url):
        return client.put(url, json={"weight_kg": 80}, headers={header: value}).status_code

    assert put(PATIENT) == 404
    client.post("/api/v1/studies", json={"code": "S1", "name": "One"})
    client.put(PATIENT, json={"weight_kg": 70})
    assert (put(f"{PATIENT}0"), put(PATIENT)) == (when_absent, when_present)
    assert client.get(PATIENT).json()["weight_kg"] == (80 if when_present == 200 else 70)
    study = client.patch("/api/v1/studies/S1", json={"name": "Two"}, headers={header: value})
    assert study.status_code == when_present
