import pytest

STUDIES = "/api/v1/studies"


def test_a_study_needs_only_a_code_and_a_name(client, audited):
    answer = client.post(STUDIES, json={"code": "S2", "name": "Étude <b>"})

    study = client.get(answer.headers["Location"]).json()
    assert (study["name"], study["timezone"]) == ("Étude <b>", "UTC")
    assert (study["protocol"]["doses"], study["population"]["lambda"]) == ([10, 20], 2.2)
    assert audited("study.created")[0][2]["code"] == "S2"


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({"code": "a/b"}, "code"),
        ({"name": "  "}, "name"),
        ({"timezone": "Mars/Olympus"}, "timezone"),
        ({"population": {"beta": [0.9]}}, "population.beta"),
    ],
)
def test_a_bad_study_is_refused_by_field(client, body, field):
    answer = client.post(STUDIES, json={"code": "S2", "name": "Two"} | body)

    assert [error["field"] for error in answer.json()["errors"]] == [field]


def test_codes_that_differ_only_in_case_cannot_both_exist(client, study):
    assert client.post(STUDIES, json={"code": "s1", "name": "Twin"}).status_code == 409


def test_whoever_creates_a_study_reaches_it_and_no_other(client_for, study, patient):
    outsider = client_for("clinician", [])
    outsider.post(STUDIES, json={"code": "S2", "name": "Mine"})

    assert [each["code"] for each in outsider.get(STUDIES).json()["items"]] == ["S2"]
    for url in (study, patient.url, f"/api/v1/plans/{patient.advice['plan_id']}"):
        assert outsider.get(url).status_code == 404


def test_a_monitor_reads_and_changes_nothing(client_for, study, patient):
    monitor = client_for("monitor", ["S1"])

    assert monitor.get(patient.url).status_code == 200
    assert monitor.put(patient.url, json={"weight_kg": 80}).status_code == 403
    assert monitor.post(f"{patient.url}/plans").status_code == 403
    assert monitor.patch(study, json={"name": "Mine"}).status_code == 403


def test_a_change_of_settings_keeps_what_it_leaves_out(client, study, audited):
    client.patch(study, json={"protocol": {"threshold": 450, "clinic_weekdays": ["mon"]}})
    change = {"protocol": {"clinic_weekdays": None}, "population": {"log_sd": {"lambda": 0.3}}}

    after = client.patch(study, json=change, params={"reason": "Amendment 2"}).json()

    assert (after["protocol"]["threshold"], after["protocol"]["clinic_weekdays"]) == (450, None)
    assert (after["population"]["log_sd"]["lambda"], after["version"]) == (0.3, 3)
    _, old, _, reason = audited("study.changed")[1]
    assert (old["protocol"]["clinic_weekdays"], reason) == (["mon"], "Amendment 2")
    assert client.patch(study, json=change).json()["version"] == 3


def test_a_change_of_model_drops_the_other_models_fit(client, study):
    fit = {"lambda": 3, "survival": 0.03, "drift": 0.1, "fitted_to": 40}
    client.patch(study, json={"model": "extended", "population": fit}).raise_for_status()
    population = client.patch(study, json={"model": "paper"}).json()["population"]
    assert [population[name] for name in fit] == [3, None, None, None]


def test_settings_that_do_not_fit_a_patient_s_parameters_are_refused(client, study, enrol):
    enrol("plain", {})
    enrol("own", {"parameters": {"beta": [1.9, 0.7]}})
    change = {"protocol": {"injections_per_cycle": 3}, "population": {"pi": 0.2, "mu_r": 0.25}}

    answer = client.patch(study, json=change)

    assert (answer.status_code, "own" in answer.json()["detail"]) == (409, True)
    assert client.get(study).json()["protocol"]["injections_per_cycle"] == 2


@pytest.mark.parametrize(
    ("method", "path", "first", "second"),
    [
        ("PATCH", "", {"name": "First"}, {"name": "Second"}),
        ("PUT", "/patients/001", {"weight_kg": 71}, {"weight_kg": 72}),
    ],
)
def test_two_editors_do_not_overwrite_each_other(
    client, study, patient, method, path, first, second
):
    url = study + path
    read = {"If-Match": client.get(url).headers["ETag"]}

    assert client.request(method, url, json=first, headers=read).status_code == 200
    assert client.request(method, url, json=second, headers=read).status_code == 412
    assert client.request(method, url, json=second, headers={"If-Match": "x"}).status_code == 422
    assert client.get(url).json().items() >= first.items()


def test_details_left_out_are_kept_and_null_clears(patient, audited):
    same = patient.put({})
    assert (same.status_code, same.json()["weight_kg"], same.json()["version"]) == (200, 70, 1)

    cleared = patient.put({"weight_kg": None}, params={"reason": "Wrong chart"}).json()

    assert (cleared["weight_kg"], cleared["parameters"].keys()) == (None, {"lambda", "rho"})
    assert audited("patient.changed") == [
        ("patient.changed", {"weight_kg": 70}, {"weight_kg": None}, "Wrong chart")
    ]
    assert patient.put({"parameters": None}).json()["parameters"] == {}


def test_parameters_without_an_equilibrium_are_refused_at_once(client, study):
    url = f"{study}/patients/001"

    answer = client.put(url, json={"parameters": {"mu_r": 0.001}})

    assert answer.json()["errors"][0]["field"] == "parameters.mu_r"
    assert client.get(url).status_code == 404


def test_subject_ids_are_text(client, study, enrol):
    subject_ids = ["001017", "1017", "a", "A", "=1+1", "<b>", "患者 7"]
    for subject_id in subject_ids:
        enrol(subject_id, {})

    rows = client.get(f"{study}/patients").json()["items"]
    assert {row["subject_id"] for row in rows} == set(subject_ids)


@pytest.mark.parametrize("subject_id", ["%20", "a%09b", "a%5Cb", "x" * 65, "a%E2%80%8Bb"])
def test_an_id_that_could_not_be_found_again_is_refused(client, study, subject_id):
    url = f"{study}/patients/{subject_id}"

    assert client.put(url, json={}).json()["errors"][0]["field"] == "subject_id"
    assert client.get(url).status_code == 404
