"""A study with one of everything, made through the API."""

from types import SimpleNamespace

from app.jobs import plans as jobs

SUBJECT = "ZX-4711"
SHEET = f"subject,date,cd4\n{SUBJECT},2026-03-09,410\n".encode()


def filled_study(client, session, code="S1"):
    def post(path, **body):
        response = client.post(f"/api/v1/studies{path}", **body)
        assert response.is_success, response.text
        return response.json()

    patient = f"/{code}/patients/{SUBJECT}"
    post("", json={"code": code, "name": "A study"})
    details = {"weight_kg": 70, "parameters": {"lambda": 2.55, "rho": 2.06}}
    client.put(f"/api/v1/studies{patient}", json=details).raise_for_status()
    post(f"{patient}/measurements", json={"date": "2026-03-02", "cd4": 347})
    post(f"/{code}/imports?commit=true", files={"file": ("counts.csv", SHEET)})
    plan_id = post(f"{patient}/plans", json={})["id"]
    jobs.run_plan(session, plan_id)
    return SimpleNamespace(code=code, subject_id=SUBJECT, plan_id=plan_id)
