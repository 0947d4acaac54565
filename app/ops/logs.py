"""Logs that say where something failed, and hold no patient data.

An exception's message can quote anything: a count, a subject id, a row that broke a constraint.
So only its type, its stack and a database's error code are written.
"""

import logging
import time
import traceback
from typing import Any


class Formatter(logging.Formatter):
    converter = staticmethod(time.gmtime)

    def format(self, record: logging.LogRecord) -> str:
        record.exc_text = None  # Another handler's formatter may have left the full text here.
        return super().format(record)

    def formatException(self, ei: Any) -> str:  # noqa: N802
        parts: list[str] = []
        error, seen = ei[1], set()
        while error is not None and id(error) not in seen:
            seen.add(id(error))
            code = getattr(error, "sqlite_errorname", None) or getattr(error, "sqlstate", None)
            stack = "".join(traceback.format_tb(error.__traceback__))
            parts.append(f"{type(error).__qualname__}{f' ({code})' if code else ''}\n{stack}")
            error = error.__cause__ or error.__context__
        return "Caused by ".join(parts).rstrip()


def configure() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("app").setLevel(logging.INFO)
    # This parser quotes the bytes that it stumbles on.
    logging.getLogger("python_multipart").setLevel(logging.CRITICAL)
