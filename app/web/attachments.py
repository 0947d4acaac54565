"""Responses that a browser saves as a file."""

import re
import unicodedata
from typing import ClassVar
from urllib.parse import quote

from fastapi import Response

from app.exports.files import Download

_UNSAFE_IN_FILE_NAMES = re.compile(r"""[\s/\\:*?"<>|%;()-]+""")


class Attachment(Response):
    """A file to save. As a route's `response_class`, it gives the OpenAPI document its format."""

    extension: ClassVar[str]

    @classmethod
    def of(cls, download: Download) -> Response:
        visible = "".join(c for c in download.name if unicodedata.category(c)[0] != "C")
        stem = _UNSAFE_IN_FILE_NAMES.sub("-", f"il7 {visible}").rstrip("-")
        name = f"{stem}.{cls.extension}"
        plain = re.sub(r"[^A-Za-z0-9._-]", "_", name)
        disposition = f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name)}"
        return cls(download.content, headers={"Content-Disposition": disposition})


class PdfFile(Attachment):
    media_type, extension = "application/pdf", "pdf"


class CsvFile(Attachment):
    media_type, extension = "text/csv", "csv"


class CalendarFile(Attachment):
    media_type, extension = "text/calendar", "ics"


class FhirFile(Attachment):
    media_type, extension = "application/fhir+json", "json"
