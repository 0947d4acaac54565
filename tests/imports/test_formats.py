"""Data sets, other workbooks, ZIPs, a modeller's tables, Dataset-JSON and HL7 v2."""

import datetime as dt
import gzip
import io
import json

import pytest
import xlwt
from odf import opendocument, table, text

from app.errors import InvalidInput, TooLarge
from app.imports.histories import read_histories
from tests.imports.files import answered, count, in_one_round, injection, read, weight, workbook
from tests.imports.writers import spss_file, stata_file, zipped

D0, D7, MARCH_2 = "2026-03-02", "2026-03-09", dt.date(2026, 3, 2)
RECORDS = [count("A1", D0, 300), injection("A1", D0, 20)]
CSV = f"subject,date,cd4,dose\nA1,{D0},300,20"


def stata(name="cd4", label=""):
    rows = [["A1", MARCH_2, 300.0, 20.0]]
    return stata_file(["subject", "date", name, "dose"], ["", "", label, ""], rows, {})


def spss(*given):
    """A row a week."""
    names = ["SUBJECT", "DATE", "DOSE", "GIVEN"]
    rows = [["A1", MARCH_2 + dt.timedelta(weeks=n), 20.0, float(c)] for n, c in enumerate(given)]
    return spss_file(names, names, rows, {"GIVEN": {1: "No", 2: "Yes"}})


def xls(stray=None):
    sheet = (book := xlwt.Workbook()).add_sheet("Lab")
    for column, cell in enumerate(("subject", "date", "cd4", "dose")):
        sheet.write(0, column, cell)
    for column, cell in enumerate(("A1", MARCH_2, 300, 20)):
        sheet.write(
            1, column, cell, xlwt.easyxf(num_format_str="YYYY-MM-DD" if column == 1 else "0")
        )
    if stray:
        sheet.write(*stray, "x")
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def ods(last_heading, last, subject=None, repeats=1):
    def cell(shown, kind="string", **value):
        made = table.TableCell(valuetype=kind, **value)
        made.addElement(text.P(text=shown))
        return made

    sheet = table.Table(name="Lab")
    headings, values = table.TableRow(), table.TableRow(numberrowsrepeated=repeats)
    for heading in ("subject", "date", "cd4", last_heading):
        headings.addElement(cell(heading))
    values.addElement(cell(subject, "float", value=int(subject)) if subject else cell("A1"))
    values.addElement(cell("2 Mar", "date", datevalue=D0))
    values.addElement(cell("300", "float", value=300))
    values.addElement(cell("", last[0], value=last[1]))
    sheet.addElement(headings)
    sheet.addElement(values)
    (book := opendocument.OpenDocumentSpreadsheet()).spreadsheet.addElement(sheet)
    book.write(stream := io.BytesIO())
    return stream.getvalue()


COLUMNS = [{"name": name} for name in ("subject", "date", "cd4", "dose")]
ROW = ["A1", D0, 300, 20]
GROUP = {"records": 1, "items": COLUMNS, "itemData": [ROW]}
SAVED = {
    "Stata": stata,
    "Stata, by its labels": lambda: stata("v17", "CD4 count (cells/uL)"),
    "xls": xls,
    "ods": lambda: ods("dose", ("float", 20)),
    "ZIP": lambda: zipped({"export/visits.csv": CSV, "notes.pdf": "%PDF", "__MACOSX/._v": "\1"}),
    "ZIP of kinds": lambda: zipped(
        {
            "lab.xlsx": workbook({"Sheet1": [["subject", "date", "cd4"], ROW[:3]]}),
            "doses.csv": f"subject;date;dose\nA1;{D0};20",
        }
    ),
    "Dataset-JSON 1.0": lambda: json.dumps({"clinicalData": {"itemGroupData": {"IG": GROUP}}}),
    "Dataset-NDJSON": lambda: (
        f"{json.dumps({'records': 1, 'columns': COLUMNS})}\n{json.dumps(ROW)}"
    ),
    "JSON records": lambda: json.dumps([{"record_id": "A1", "date": D0, "cd4": 300, "dose": "20"}]),
    "spaces": lambda: CSV.replace(",", "   "),
}


@pytest.mark.parametrize("kind", SAVED)
def test_a_table_reads_the_same_in_every_format(kind):
    assert sorted(read(SAVED[kind]()).clean, key=str) == RECORDS


def test_an_spss_code_stands_for_its_label():
    assert read(spss(1, 2)).clean == [injection("A1", D7, 20)]


def test_a_variables_label_gives_its_unit():
    assert (
        "percentage"
        in read(stata("v17", "CD4 (%)"), columns={"v17": "cd4"}).notices("refused")[0][2]
    )


def test_ods_is_read_as_it_shows_percentages_and_padded_ids():
    assert read(ods("ki67", ("percentage", 0.025), "007")).clean == [count("007", D0, 300, 7.5)]


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (lambda: ods("dose", ("float", 20), repeats=10**9), "5,000,000 cells"),
        (lambda: zipped({"a.csv": bytes(30 * 2**20), "b.csv": bytes(30 * 2**20)}), "50 MB"),
        (lambda: zipped({f"{n}.csv": CSV for n in range(201)}), "200 sheets"),
        (lambda: zipped({f"{n}.csv": CSV + "\n" * 300_000 for n in range(2)}), "500,000 rows"),
    ],
)
def test_a_small_file_that_unpacks_past_a_limit_is_refused(content, limit):
    with pytest.raises(TooLarge, match=limit):
        read(content())


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (gzip.compress(b"x"), "gzip.*Unpack"),
        (b"PAR1....", "Parquet.*Export"),
        (b"RDX3\n", "write.csv"),
        (b"\0\1\0\0Standard ACE DB", "Access"),
        (b"FCS3.0 ", "gated counts"),
        (b'<?xml version="1.0"?><ODM xmlns="x"/>', "ODM"),
        (b"<html><table>", "named xls"),
        (zipped({"word/document.xml": ""}), "Word"),
        (zipped({"xl/workbook.bin": ""}), "xlsb"),
        (zipped({"inner.zip": zipped({"a.csv": CSV})}), "inner.zip.*within a ZIP"),
        (zipped({"a.csv": CSV, "b.parquet": "PAR1"}), "b.parquet.*Parquet"),
        (bytes(12) + b"\xc2\xea\x81\x60" + bytes(300), "SAS data set is damaged"),
        (xls(stray=(65_535, 255)), "vast"),
        (stata()[:-9], "Stata data set is damaged"),
        (json.dumps({"records": 2, "columns": COLUMNS, "rows": [ROW]}), "as many rows"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named_with_the_way_to_convert_it(content, named):
    with pytest.raises(InvalidInput, match=named):
        read(content)


def test_a_nonmem_table_keeps_to_its_events():
    content = "#ID TIME EVID MDV AMT DV\n1 0 1 1 20 0\n1 0 0 0 0 300\n1 7.3 0 1 0 999\n1 9 2 1 20 0"
    assert read(content, day_zero=D0).clean == [injection("1", D0, 20), count("1", D0, 300)]


def test_a_second_kind_of_observation_is_not_taken_for_cd4():
    content = "ID,TIME,AMT,DV,DVID\n1,0,20,.,.\n1,0,.,300,1\n1,0,.,8,2"
    assert in_one_round(content, {"1": "CD4", "2": "Something"}, day_zero=D0) == [
        injection("1", D0, 20),
        count("1", D0, 300),
    ]


def test_times_that_may_be_hours_are_asked_about():
    content = "ID,TIME,DV\n1,0,300\n1,168,520"
    assert answered(content, "Hours", day_zero=D0) == [count("1", D0, 300), count("1", D7, 520)]


def test_a_studys_own_event_table_reads_back():
    content = f"""ID,TIME,EVID,MDV,AMT,DV,DVID,CYCLE,SLOT,CALDATE,SUBJECT
1,0,0,0,.,340,1,0,0,{D0},001017
1,0,0,0,.,8,2,0,0,{D0},001017
1,0,1,1,20,.,.,1,1,{D0},001017"""
    assert read(content).clean == [count("001017", D0, 340, 8), injection("001017", D0, 20)]


def test_histories_need_no_database_and_no_date_of_day_0():
    [history] = read_histories(b"ID,TIME,AMT,DV\n1,0,20,.\n1,7,.,520\n1,7,.,520").values()
    [measurement], [given] = history.measurements, history.injections
    assert (measurement.date - given.date).days == 7
    with pytest.raises(InvalidInput, match="date_order"):
        read_histories(b"subject,date,cd4\nA,03/04/2026,300")


def message(*segments, ids="A1^^^TRIAL"):
    head = f"MSH|^~\\&|LAB|S|EDC|S|20260303||ORU^R01|1|P|2.5\rPID|||{ids}\r"
    return head + "\r".join(["OBR|1||F1|x|||202603022330-0500", *segments]) + "\r"


def result(value, status="F", test="24467-3^CD4^LN", unit="/uL", kind="NM"):
    return f"OBX|1|{kind}|{test}||{value}|{unit}|||||{status}|||20260304"


@pytest.mark.parametrize(
    ("content", "counts"),
    [
        (message(result(0.3, unit="10^9/L")).replace("\r", "\r\n"), [300]),
        (message(result(300, test="T4^CD4 abs^L"), result(22, test="8123-2^CD4^LN")), [300]),
        (message(result(0.3, unit=r"10\S\9/L")), [300]),
        (message(result(300)).replace("0500", "0500" + "|" * 18 + "X"), []),
        (message(result("<^20", kind="SN")), []),
        (message(result(300, "W")), []),
        (message(result(930)) + message(result(390, "C")), [390]),
        (message(result(930)) + message(result("", "D")), []),
        (message(result(300), "SPM|1|||CSF^Cerebrospinal fluid"), []),
    ],
)
def test_hl7_gives_the_standing_counts_on_the_samples_date(content, counts):
    assert read(content).clean == [count("A1", D0, cd4) for cd4 in counts]


def test_hl7_asks_about_a_note_and_about_several_ids():
    assert read(message(result(300), "NTE|1||Probe geronnen")).as_proposed == []
    assert answered(message(result(300), ids="77^^^H^MR~A1^^^TRIAL"), "TRIAL") == RECORDS[:1]


def test_an_hl7_message_sent_for_training_is_asked_about():
    assert read(message(result(300)).replace("|P|2.5", "|T|2.5")).questions


def test_hl7_gives_injections_and_weights():
    given = "RXA|0|1|{}||x^CYT107|1400|ug" + "|" * 13 + "{}"
    weighed = result(70, test="29463-7^Weight^LN", unit="kg")
    content = message(weighed, given.format("20260302", "CP"), given.format("20260309", "RE"))
    assert read(content).clean == [weight("A1", D0, 70), RECORDS[1]]
