"""Time and memory of importing a file through a real server, at several sizes. Needs Linux.

    python -m benchmarks.imports [--rows 25000 100000] [--formats long wide xlsx sdtm fhir hl7]

Each file gets a fresh server and database. No worker runs, so plans are queued and not made.
The time target is a ratio to a floor that is timed in the same run: parsing as many rows of CSV,
and storing each with SQLAlchemy's ORM in SQLite.
"""

import argparse
import csv
import datetime as dt
import io
import json
import os
import random
import tempfile
import time
from functools import partial
from pathlib import Path

import openpyxl
from sqlalchemy import create_engine, orm

from benchmarks import measuring
from tests.support.databases import empty_database
from tests.support.processes import Server, peak_megabytes

TARGET_RATIO, TARGET_MB, MOST_ROWS_IN_TARGET_MB = 3, 500, 100_000


def visits(rows, per_patient):
    """(subject, date, CD4, whether an injection is due), a week apart."""
    draw = random.Random(0)
    for row in range(rows):
        patient, visit = divmod(row, per_patient)
        date = dt.date(1985, 1, 7) + dt.timedelta(days=patient % 300, weeks=visit)
        yield f"S-{patient:06}", date, draw.randint(150, 1400), visit % 10 == 1


def long_rows(visits):
    yield "subject", "date", "test", "value", "unit"
    for subject, date, cd4, injected in visits:
        result = ("dose", 20, "ug/kg") if injected else ("CD4", cd4 / 1000, "10^9/L")
        yield subject, date, *result


def wide_rows(visits):
    yield "subject", "date", "cd4", "ki67", "dose", "weight"
    for subject, date, cd4, injected in visits:
        yield subject, date, cd4, cd4 / 40, 20 if injected else "", 70


def sdtm_rows(visits):
    names = "STUDYID DOMAIN USUBJID LBSEQ LBTESTCD LBTEST LBORRES LBORRESU LBSTRESN LBSTRESU LBDTC"
    yield names.split()
    for number, (subject, date, cd4, _) in enumerate(visits):
        result = cd4, "/uL", cd4 / 1000, "10^9/L"
        yield "IL7", "LB", subject, number, "CD4", "CD4", *result, f"{date}T08:{number % 60:02}"


def as_csv(rows):
    return "\n".join(",".join(map(str, row)) for row in rows).encode()


def as_workbook(rows):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in rows:
        sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def as_bundle(visits):
    entries = [
        {
            "resource": {
                "resourceType": "Observation",
                "id": str(number),
                "status": "final",
                "code": {"coding": [{"system": "http://loinc.org", "code": "24467-3"}]},
                "subject": {"reference": f"Patient/{subject}"},
                "effectiveDateTime": date.isoformat(),
                "valueQuantity": {"value": cd4, "code": "/uL"},
            }
        }
        for number, (subject, date, cd4, _) in enumerate(visits)
    ]
    return json.dumps({"resourceType": "Bundle", "type": "collection", "entry": entries}).encode()


def as_messages(visits):
    return "".join(
        f"MSH|^~\\&|LAB|S|EDC|S|20260303||ORU^R01|1|P|2.5\rPID|||{subject}\r"
        f"OBR|1||||||{date:%Y%m%d}0830\rOBX|1|NM|24467-3^CD4^LN||{cd4}|/uL|||||F\r"
        for subject, date, cd4, _ in visits
    ).encode()


FORMATS = {
    "long": lambda visits: as_csv(long_rows(visits)),
    "wide": lambda visits: as_csv(wide_rows(visits)),
    "xlsx": lambda visits: as_workbook(long_rows(visits)),
    "sdtm": lambda visits: as_csv(sdtm_rows(visits)),
    "fhir": as_bundle,
    "hl7": as_messages,
}


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class _Base(orm.DeclarativeBase):
    pass


class _PlainRow(_Base):
    __tablename__ = "rows"

    id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    subject: orm.Mapped[str] = orm.mapped_column(index=True)
    date: orm.Mapped[dt.date]
    value: orm.Mapped[float]


def floor_seconds(rows, per_patient):
    """Return the CPU time of the plainest import: no checks, no audit trail and no plans."""
    content = as_csv(long_rows(visits(rows, per_patient)))
    _Base.metadata.create_all(engine := create_engine("sqlite://"))
    started = time.process_time()
    with orm.Session(engine) as session, session.begin():
        for row in csv.DictReader(content.decode().splitlines()):
            date = dt.date.fromisoformat(row["date"])
            session.add(_PlainRow(subject=row["subject"], date=date, value=float(row["value"])))
    return time.process_time() - started


def measure(content, rows):
    """Return the CPU seconds of a preview, a commit and that commit again; and peak memory."""
    steps = {"preview": ("", "added"), "commit": ("true", "added"), "again": ("true", "duplicate")}
    with (
        tempfile.TemporaryDirectory() as folder,
        empty_database(Path(folder)) as settings,
        Server(settings, "--workers", 0) as server,
        server.client() as client,
    ):
        client.post("/api/v1/studies", json={"code": "B", "name": "Benchmark"}).raise_for_status()
        pid, times = server.process.pid, {}
        for step, (commit, outcome) in steps.items():
            cpu = cpu_seconds(pid)
            response = client.post(
                f"/api/v1/studies/B/imports?commit={commit or 'false'}", files={"file": content}
            )
            times[step] = cpu_seconds(pid) - cpu
            assert response.raise_for_status().json()["counts"][outcome] >= rows
        return times, peak_megabytes(pid)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, nargs="+", default=[10_000])
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=["long", "hl7"])
    parser.add_argument("--rows-per-patient", type=int, default=20)
    options = parser.parse_args()
    with measuring.Targets() as targets:
        for name in options.formats:
            for rows in options.rows:
                content = FORMATS[name](visits(rows, options.rows_per_patient))
                # A core's speed varies, so the floor is timed on both sides of the work.
                time_floor = partial(floor_seconds, rows, options.rows_per_patient)
                before, (times, peak), after = time_floor(), measure(content, rows), time_floor()
                floor, work = (before + after) / 2, f"{rows:,} rows, {name}"
                for step, seconds in times.items():
                    shown = f"{seconds / floor:.1f} floors ({measuring.duration(seconds)} of CPU)"
                    is_met = seconds <= TARGET_RATIO * floor
                    targets.check(f"{work}: {step}", shown, f"{TARGET_RATIO} floors", is_met)
                is_met = peak <= TARGET_MB or rows > MOST_ROWS_IN_TARGET_MB
                targets.check(f"{work}: memory", f"{peak:.0f} MB", f"{TARGET_MB} MB", is_met)


if __name__ == "__main__":
    main()
