"""REDCap, Castor, SDTM, HICDEP and a statistician's sheet of parameters."""

import pytest

from app.errors import InvalidInput
from tests.imports.files import count, injection, read, transport_file, weight

REDCAP = """\
screening_no,redcap_event_name,redcap_repeat_instrument,redcap_repeat_instance,consent_date,\
patient_id,flow_date,th_abs,flow_complete,shot_date,shot_amount,shot_complete
007,enrolment_arm_1,,,2026-02-01,H1,,,,,,
007,week_1_arm_1,flow,1,,,2026-03-02,340,2,,,
007,week_1_arm_1,shot,1,,,,,,2026-03-03,20,2
"""
REDCAP_MAPPING = {
    "th_abs": "cd4",
    "flow_date": "count_date",
    "shot_amount": "dose",
    "shot_date": "dose_date",
}


def test_redcap_takes_its_first_column_as_the_id_and_needs_a_mapping():
    assert read(REDCAP).questions
    result = read(REDCAP, columns=REDCAP_MAPPING)
    assert result.clean == [count("007", "2026-03-02", 340), injection("007", "2026-03-03", 20)]
    assert list(result.found.formats) == ["REDCap export"]


def test_redcap_fields_with_plain_names_pair_with_their_own_dates():
    table = (
        "record_id,redcap_event_name,lab_date,cd4_count,inj_date,il7_dose,labs_complete\n"
        "1,v1,2026-03-02,340,2026-03-03,20,2"
    )
    assert read(table).clean == [count("1", "2026-03-02", 340), injection("1", "2026-03-03", 20)]


def test_a_form_status_alone_does_not_make_the_first_column_the_id():
    assert read("site,subject,date,cd4,visit_complete\n3,A,2026-03-02,340,2").questions


def test_a_weight_alone_does_not_make_a_redcap_export_usable():
    result = read("study_id,redcap_event_name,weight\n1,enrolment,80")
    assert result.records == []
    assert "no heading names a CD4 count" in result.found.lack


def test_castor_dates_are_day_first_and_its_codes_are_missing_values():
    table = (
        "Participant Id;Participant Status;Report creation date;lab_date;cd4\n"
        "110001;Active;01-05-2026;03-04-2026;340\n"
        '110001;Active;01-05-2026;"04-04-2026;10:30";350\n'
        "110001;Active;01-05-2026;05-04-2026;10:30;360\n"
        "110001;Active;01-05-2026;06-04-2026;-95\n"
        "110001;Active;01-05-2026;01-01-2999;Missing (not done)\n"
        "110001;Active;01-05-2026;01-01-2997;370\n"
    )
    result = read(table)
    assert result.records == [
        count("110001", f"2026-04-0{day}", cd4) for day, cd4 in ((3, 340), (4, 350), (5, 360))
    ]
    assert result.places("skipped") == [(5, "cd4"), (6, "cd4")]
    assert result.notices("refused") == [(7, "lab_date", "The date is missing.")]


def test_castor_saved_again_with_slashes_is_asked_about():
    assert read("Participant Id,Site Abbreviation,date,cd4\n1,AMS,3/4/2026,340").questions


def test_visits_side_by_side_each_take_their_own_date():
    table = """Record Id;Institute Abbreviation;v1_date;v1_cd4;v2_date;v2_cd4
1;A;02-03-2026;340;09-03-2026;560"""
    columns = {"v1_cd4": "cd4", "v2_cd4": "cd4"}
    assert read(table, columns=columns).clean == [
        count("1", "2026-03-02", 340),
        count("1", "2026-03-09", 560),
    ]


LB = {
    "USUBJID": ["X-001"] * 7,
    "LBTESTCD": ["CD4", "CD4LY", "ALB", "CD4", "CD4", "CD4", "CD4"],
    "LBORRES": ["0.35", "22", "3.8", "", "<20", "410", "12"],
    "LBORRESU": ["GI/L", "%", "g/dL", "", "/uL", "/mm3", "/uL"],
    "LBSTRESN": [350, 22, 38, None, 20, None, 12],
    "LBSTRESU": ["10^6/L", "%", "g/L", "", "10^6/L", "", "10^6/L"],
    "LBSTAT": ["", "", "", "NOT DONE", "", "", ""],
    "LBSPEC": ["BLOOD", "", "SERUM", "", "", "", "CEREBROSPINAL FLUID"],
    "LBDTC": [f"2026-03-0{day}T08:30" for day in range(1, 8)],
}


def as_csv(columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "\n".join(",".join("" if cell is None else str(cell) for cell in row) for row in rows)


@pytest.mark.parametrize("saved", [as_csv, transport_file, lambda c: as_csv(c).lower()])
def test_sdtm_lb_gives_only_counts_measured_in_blood(saved):
    result = read(saved(LB))
    assert [values for _, values in result.clean] == [
        {"date": "2026-03-01", "cd4": 350},
        {"date": "2026-03-06", "cd4": 410},
    ]
    columns = [column.upper() for _, column in result.places("skipped")]
    assert columns == ["LBTESTCD", "LBTESTCD", "LBSTAT", "LBORRES", "LBSPEC"]


def test_a_transport_file_from_windows_keeps_its_micro_sign():
    columns = {"USUBJID": ["A"], "EXTRT": ["IL-7"], "EXDOSE": [20], "EXDOSU": ["µg/kg"]}
    content = transport_file(columns | {"EXSTDTC": ["2026-03-02"]}, "cp1252")
    assert read(content).clean == [injection("A", "2026-03-02", 20)]


@pytest.mark.parametrize("kept", [400, 2001, -80])
def test_a_transport_file_cut_short_is_refused(kept):
    with pytest.raises(InvalidInput, match="cut short"):
        read(transport_file(LB)[:kept])


def test_sdtm_cp_tells_helper_cells_from_their_subsets():
    table = """USUBJID,CPTESTCD,CPTEST,CPSBMRKS,CPCSMRKS,CPSTRESN,CPSTRESU,CPDTC
A,TLYH,TLym Help,,,425,10^6/L,2026-03-02
A,TLYHTLY,TLym Help/TLym,,,38.4,%,2026-03-02
A,TLYHS,TLym Help Sub,,Ki67+,9,10^6/L,2026-03-02
A,TLYHS,TLym Help Sub,,Ki67-,416,10^6/L,2026-03-02
A,TLYH,TLym Help,CD45RA+,,200,10^6/L,2026-03-02"""
    assert read(table).clean == [count("A", "2026-03-02", 425, 9)]


def test_sdtm_ex_gives_only_single_injections_of_il7():
    table = """USUBJID,EXTRT,EXDOSE,EXDOSU,EXOCCUR,EXSTDTC,EXENDTC
A,CYT107,20,ug/kg,,2026-03-02T09:00,2026-03-02T09:05
A,DOLUTEGRAVIR,50,mg,,2026-03-02,
A,PLACEBO,20,ug/kg,,2026-03-03,
A,Interleukin-7,20,ug/kg,N,2026-03-09,
A,r-hIL-7,20,ug/kg,,2026-04-06,2026-04-20"""
    result = read(table)
    assert result.records == [injection("A", "2026-03-02", 20)]
    assert result.places("skipped") == [(3, "EXTRT"), (4, "EXTRT"), (5, "EXOCCUR")]
    assert result.places("refused") == [(6, "EXENDTC")]
    assert len(read(table, tests={"placebo": "dose"}).records) == 2


def test_sdtm_ec_gives_only_what_was_performed():
    rows = ("SCHEDULED,,2026-03-01", "PERFORMED,Y,2026-03-02", "PERFORMED,N,2026-03-09")
    table = "USUBJID,ECTRT,ECDOSE,ECMOOD,ECOCCUR,ECSTDTC" + "".join(
        f"\nA,IL-7,20,{r}" for r in rows
    )
    assert read(table).clean == [injection("A", "2026-03-02", 20)]


def test_sdtm_vs_gives_the_weight():
    table = "USUBJID,VSTESTCD,VSORRES,VSORRESU,VSDTC\nA,WEIGHT,154,LB,2026-03-02"
    assert read(table).clean == [weight("A", "2026-03-02", 69.85)]


@pytest.mark.parametrize(
    ("table", "lacking"),
    [("USUBJID,LBTESTCD,LBORRES\nA,CD4,350", "LBDTC"), ("PATIENT,CD4_V\nA,350", "CD4_D")],
)
def test_a_standard_table_without_its_dates_is_refused(table, lacking):
    with pytest.raises(InvalidInput, match=lacking):
        read(table)


def test_hicdep_gives_exact_counts_only():
    table = """PATIENT,CD4_D,CD4_D_A,CD4_V,CD4_U
001,2026-03-02,D,350,1
001,2026-03-02,,22,2
001,2026-03-09,,-20,1
001,2026-04-15,M,400,1
001,1911-11-11,,400,1"""
    result = read(table)
    assert result.records == [count("001", "2026-03-02", 350)]
    assert result.places("skipped") == [(3, "CD4_U"), (4, "CD4_V")]
    assert result.places("refused") == [(5, "CD4_D_A"), (6, "CD4_D")]


@pytest.mark.parametrize(
    "table",
    [
        "subject,lambda,rho,beta1,beta2,weight\nA,2.550,2.06,0.9,0.7,70",
        "ID;λ (cells/µL/day);ρ (1/day);β1;β2;WT;lambda_se\nA;2,550;2,06;0,9;0,7;70;0,1",
        "id,lambda_mode,rho_mode,beta_1,beta_2,wt,eta_lambda\nA,2.55,2.06,.9,.7,70,-1\nMean,2,2,1,1,70,0",
    ],
)
def test_a_sheet_of_parameters_gives_one_patient_a_row(table):
    parameters = {"lambda": 2.55, "rho": 2.06, "beta": [0.9, 0.7]}
    assert read(table).clean == [("A", {"weight_kg": 70, "parameters": parameters})]


def test_parameters_on_a_log_scale_are_asked_about():
    assert len(read("id,log_lambda,log_rho\nA,0.9,0.7").questions) == 2


@pytest.mark.parametrize(("rho", "outcome"), [("900", "refused"), ("high", "refused")])
def test_half_of_a_patients_estimate_is_never_taken(rho, outcome):
    result = read(f"id,lambda,rho\nA,2.55,{rho}")
    assert result.records == []
    assert (2, "rho") in result.places(outcome)


def test_two_estimates_for_one_patient_conflict():
    result = read("id,lambda,rho\nA,2.55,2.06\nA,2.55,1.9")
    assert result.records == []
    assert result.places("conflict") == [(2, "rho"), (3, "rho")]
