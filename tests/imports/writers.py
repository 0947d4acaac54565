"""Writes tables as Stata, SPSS, xls, ods and ZIP files."""

import datetime as dt
import io
import struct
import zipfile

import xlwt
from odf import opendocument, table, text


def stata_file(names, labels, rows, value_labels):
    """Format 114. A column's type is that of its first cell; a labelled one holds integers."""

    def fixed(texts, width):
        return b"".join(struct.pack(f"{width}s", each.encode()) for each in texts)

    def cell(name, value):
        if isinstance(value, str):
            return fixed([value], 20)
        if isinstance(value, dt.date):
            value = (value - dt.date(1960, 1, 1)).days
        if name in value_labels:
            return struct.pack("<i", int(value))
        return struct.pack("<d", 2.0**1023 if value is None else value)

    kinds = {str: (20, "%20s"), dt.date: (255, "%td"), float: (255, "%9.0g")}
    types, formats = zip(*(kinds[type(value)] for value in rows[0]), strict=True)
    parts = [
        struct.pack("<bbbbhi81s18s", 114, 2, 1, 0, len(names), len(rows), b"", b""),
        bytes(253 if name in value_labels else own for name, own in zip(names, types, strict=True)),
        fixed(names, 33) + bytes(2 * len(names) + 2) + fixed(formats, 49),
        fixed((name * (name in value_labels) for name in names), 33) + fixed(labels, 81) + bytes(5),
        *(cell(name, value) for row in rows for name, value in zip(names, row, strict=True)),
    ]
    for name, codes in value_labels.items():
        size = 32 * len(codes)
        body = struct.pack(f"<{2 + 2 * len(codes)}i", len(codes), size, *range(0, size, 32), *codes)
        parts += [struct.pack("<i36s", len(body) + size, name.encode()), body]
        parts.append(fixed(codes.values(), 32))
    return b"".join(parts)


def spss_file(names, labels, rows, value_labels, missing=9999):
    """Uncompressed. Every number has `missing` declared as its code for no value."""

    def cell(value):
        if isinstance(value, dt.date):
            value = (value - dt.date(1582, 10, 14)).days * 86_400
        return value.ljust(8).encode() if isinstance(value, str) else struct.pack("<d", value)

    head = b"$FL2", b"@(#) SPSS DATA FILE", 2, len(names), 0, 0, len(rows), 100.0, b" " * 84
    parts = [struct.pack("<4s60siiiiid84s", *head)]
    for name, label, first in zip(names, labels, rows[0], strict=True):
        shown = {str: 0x010800, dt.date: 0x140B00, float: 0x050800}[type(first)]
        width, is_number = 8 * isinstance(first, str), isinstance(first, float)
        fields = 2, width, 1, is_number, shown, shown, cell(name), 40, label.encode().ljust(40)
        parts += [struct.pack("<6i8si40s", *fields), cell(missing) * is_number]
    for name, codes in value_labels.items():
        parts.append(struct.pack("<ii", 3, len(codes)))
        parts += [struct.pack("<db23s", n, 23, t.ljust(23).encode()) for n, t in codes.items()]
        parts.append(struct.pack("<3i", 4, 1, names.index(name) + 1))
    parts.append(struct.pack("<ii", 999, 0))
    return b"".join(parts + [cell(value) for row in rows for value in row])


def xls_file(sheets):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for number, row in enumerate(rows):
            for column, value in enumerate(row):
                sheet.write(number, column, value, *[dated] * isinstance(value, dt.date))
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def ods_file(sheets):
    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        for row in rows:
            sheet.addElement(line := table.TableRow())
            for value in row:
                typed = {
                    str: {"valuetype": "string"},
                    float: {"valuetype": "float", "value": value},
                    dt.date: {"valuetype": "date", "datevalue": str(value)},
                }
                line.addElement(cell := table.TableCell(**typed[type(value)]))
                cell.addElement(text.P(text=str(value)))
    book.write(stream := io.BytesIO())
    return stream.getvalue()


def zipped(members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()
