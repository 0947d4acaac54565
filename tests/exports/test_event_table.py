from tests.exports.plans import rows_of


def test_counts_come_before_the_dose_of_their_date_with_time_from_the_first_row(
    enrol, client, study, audited
):
    first, _, last = enrol("001017"), enrol("empty"), enrol("=患者")
    first.post("injections", date="2026-09-14", dose=20)
    first.post("measurements", date="2026-09-14", cd4=340, ki67_count=8.5)
    first.post("measurements", date="2026-08-31", cd4=320)
    first.post("injections", date="2026-09-21", dose=10)
    first.post("measurements", date="2026-12-07", cd4=480)
    first.post("injections", date="2026-12-07", dose=20)
    last.post("measurements", date="2026-10-01", cd4=1250)

    assert client.get(f"{study}/events.csv").content.decode().splitlines() == [
        "ID,TIME,EVID,MDV,AMT,DV,DVID,CYCLE,SLOT,CALDATE,SUBJECT",
        "1,0,0,0,.,320,1,0,0,2026-08-31,001017",
        "1,14,0,0,.,340,1,0,0,2026-09-14,001017",
        "1,14,0,0,.,8.5,2,0,0,2026-09-14,001017",
        "1,14,1,1,20,.,.,1,1,2026-09-14,001017",
        "1,21,1,1,10,.,.,1,2,2026-09-21,001017",
        "1,98,0,0,.,480,1,1,2,2026-12-07,001017",
        "1,98,1,1,20,.,.,2,1,2026-12-07,001017",
        "3,0,0,0,.,1250,1,0,0,2026-10-01,'=患者",
    ]
    assert audited("study.exported")[0][2] == {"content": "events", "format": "csv"}


def test_a_voided_entry_is_left_out(patient, client, study):
    patient.post("measurements", date="2026-10-01", cd4=300)
    patient.post("injections", date="2026-10-02", dose=20)
    (wrong,) = (e for e in patient.get("entries")["items"] if e["kind"] == "injection")
    patient.post(f"entries/{wrong['id']}/void", reason="Not given").raise_for_status()
    assert [row["DV"] for row in rows_of(client.get(f"{study}/events.csv").content)] == ["300"]
