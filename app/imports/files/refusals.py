"""The formats that are not read, each named, with the way to convert it."""

import re
import zipfile

from app.imports.files.sheet import unreadable

_AS_TABLE = "Export the table as CSV or xlsx"
_BINARY = {
    rb"%PDF": "a PDF. Ask for the results as CSV or xlsx",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ": "a compressed file (gzip, bzip2 or xz). Unpack it first; "
    "if it is R's rds or RData, export it with write.csv",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar": "a 7z, RAR or tar archive. Pack its tables as a ZIP",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file. Export it as XPORT (XPT)",
    rb"RD[AX][23]\n|X\n\0\0\0[\2\3]": "R's own format. Export it with write.csv",
    rb".{40,120}SPSS PORT FILE": "an SPSS portable file. Save it as sav",
    rb"PAR1|ARROW1": f"a Parquet or Arrow file. {_AS_TABLE}",
    rb"SQLite format 3": f"an SQLite database. {_AS_TABLE}",
    rb"\0\x01\0\0Standard (Jet|ACE)": f"an Access database. {_AS_TABLE}",
    rb"MATLAB \d|\x89HDF": f"a MATLAB or HDF5 file. {_AS_TABLE}",
    rb"FCS[23]\.\d": "a cytometer's raw events (FCS). Export the gated counts as CSV",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "a picture. Ask for the results as CSV",
    rb"\{\\rtf": "a text document (RTF). Copy its table into a spreadsheet",
    rb"[\x02\x05]?\d?H\|\\\^&": "an analyser's ASTM message. Export the results as CSV or HL7 v2",
}
_MARKUP = {
    r"<(\w+:)?ODM\b": "CDISC ODM (XML). Export the data as CSV, XPT or Dataset-JSON",
    r"hl7\.org/fhir|<Bundle": "FHIR as XML. Ask for it as JSON",
    r"<ClinicalDocument|urn:hl7-org": "an HL7 document in XML. Ask for FHIR JSON, HL7 v2 or CSV",
    r"office:spreadsheet|<html|<table|<!doctype html": "HTML or XML, though it may be named xls. "
    "Open it in a spreadsheet, and save it as xlsx",
    r"": f"XML. {_AS_TABLE}",
}
_ARCHIVES = {
    "xl/workbook.bin": "a binary workbook (xlsb). Save it as xlsx",
    "word/document.xml": "a Word document. Copy its table into a spreadsheet",
    "ppt/presentation.xml": "a presentation. Copy its table into a spreadsheet",
    "Index/Document.iwa": "an Apple Numbers file. Export it as xlsx",
    "content.xml": "an OpenDocument file that is no spreadsheet. Copy its table into one",
}


def refuse_binary(content: bytes) -> None:
    for start, kind in _BINARY.items():
        if re.match(start, content, re.DOTALL):
            raise unreadable(f"This is {kind}.")


def refuse_markup(start: str) -> None:
    if re.match(r"<[?!]|<[\w:]+[\s>]", start):
        kind = next(kind for sign, kind in _MARKUP.items() if re.search(sign, start, re.I))
        raise unreadable(f"This is {kind}.")


def refuse_archive(archive: zipfile.ZipFile, *, is_nested: bool) -> None:
    if kind := next((kind for part, kind in _ARCHIVES.items() if part in archive.namelist()), None):
        raise unreadable(f"This is {kind}.")
    if is_nested:
        raise unreadable("This is a ZIP within a ZIP. Pack the tables into one.")
    if any(member.flag_bits & 1 for member in archive.infolist()):
        raise unreadable("This ZIP has a password. Unpack it, and send the tables without one.")
