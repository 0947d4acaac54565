"""From a file on disk to new advice, with a real browser, server and worker."""

from playwright.sync_api import expect

FILE = """Site 3 laboratory results
Patient ID;Visit date;CD4 (10^9/L);Dose;Remark
S-001;02/03/2026;0,34;20;
S-001;09/03/2026;0,56;;
S-002;02/03/2026;ND;;clotted
S-002;09/03/2026;22 %;;
"""


def test_a_clinician_imports_a_file_and_sees_the_plans_made(open_tab, live_server, tmp_path):
    (file := tmp_path / "site 3.csv").write_bytes(FILE.encode("utf-16"))
    with live_server.client() as client:
        client.post("/api/v1/studies", json={"code": "IMP", "name": "Import"}).raise_for_status()
        tab = open_tab()
        tab.sign_in(live_server.user("clinician", ["IMP"]))
        page = tab.page
        page.goto("/studies/IMP/imports")
        page.get_by_label("File", exact=True).set_input_files(file)
        tab.submit("Preview")
        page.get_by_label("2 Mar 2026 (day first)").check()
        tab.submit("Preview with these answers")
        expect(tab.card("What will be added")).to_contain_text("CD4 560 cells/µL")
        page.get_by_label("Leave out").check()
        tab.submit("Import 3 records")
        tab.settle()
        expect(page.get_by_text("Planning has finished")).to_be_visible()

        patient = client.get("/api/v1/studies/IMP/patients/S-001").json()
        assert patient["injections"] == [{"date": "2026-03-02", "dose": 20}]
        assert patient["advice"]["state"] == "needs_count"  # The last count is months old.


def test_a_clinician_confirms_the_proposal_with_one_button_and_undoes(
    open_tab, live_server, tmp_path
):
    visits = (("02", 310, "oui"), ("09", 520, "oui"), ("16", 760, "non"), ("23", 700, ""))
    rows = [
        f"S-00{n};2026-03-{day};{cd4 + 40 * n};{'20' if said else ''};{said}"
        for n in range(1, 5)
        for day, cd4, said in visits
    ]
    text = "\n".join(["Patient;Date;CD4;Dose;Erledigt", *rows])
    (file := tmp_path / "visites.csv").write_text(text, encoding="utf-8")
    with live_server.client() as client:
        client.post("/api/v1/studies", json={"code": "UND", "name": "Undo"}).raise_for_status()
        tab = open_tab()
        tab.sign_in(live_server.user("clinician", ["UND"]))
        page = tab.page
        page.goto("/studies/UND/imports")
        page.get_by_label("File", exact=True).set_input_files(file)
        tab.submit("Preview")
        expect(page.locator("th.flagged")).to_contain_text("Erledigt")
        page.get_by_label("Meaning of Dose").select_option(label="Not used")
        expect(page.get_by_role("button", name="Import 24 records")).to_be_hidden()
        page.get_by_label("Meaning of Dose").select_option(label="IL-7 dose given")
        expect(page.get_by_role("img", name="S-001: 4 counts, 2 injections")).to_be_visible()
        tab.submit("Import 24 records")
        page.get_by_text("Undo this import").click()
        tab.submit("Undo the import", {"Reason": "Another study's file"})
        expect(page.get_by_role("heading", name="Import undone")).to_be_visible()
        assert client.get("/api/v1/studies/UND/patients/S-001").json()["injections"] == []
