"""An HTML form's state: what was typed, and what is wrong with it."""

import re
from collections.abc import Iterable, Mapping

from pydantic import ValidationError

from app.errors import Conflict, FieldError, InvalidInput, QueueFull, Unavailable

WHOLE_FORM = ""


class Form:
    def __init__(
        self, typed: Mapping[str, str] | Iterable[tuple[str, str]] = (), *, prefix: str = ""
    ) -> None:
        """Keep what was typed. `prefix` tells apart the element ids of two forms on one page."""
        pairs = typed.items() if isinstance(typed, Mapping) else typed
        self._pairs: list[tuple[str, str]] = list(pairs)
        self.prefix = prefix
        self.errors: dict[str, str] = {}
        self.labels: dict[str, str] = {}

    @property
    def status_code(self) -> int:
        return 422 if self.errors else 200

    def text(self, name: str) -> str:
        return next(iter(self.texts(name)), "")

    def verbatim(self, name: str) -> str:
        """Return a field with the spaces around it, as a password needs."""
        return dict(self._pairs).get(name, "")

    def texts(self, name: str) -> list[str]:
        return [value.strip() for key, value in self._pairs if key == name]

    def names(self) -> list[str]:
        return list(dict.fromkeys(name for name, _ in self._pairs))

    def filled_rows(self, name: str) -> list[int]:
        """Return the numbers of a list's filled rows. Emptied rows leave gaps."""
        row = re.compile(rf"{re.escape(name)}\.([0-9]{{1,4}})\.\w+")
        found = (row.fullmatch(key) for key, value in self._pairs if value.strip())
        return sorted({int(match[1]) for match in found if match})

    def rows_to_show(self, name: str, most: int) -> range:
        """Return the rows up to the last filled one, and one more. An empty list shows two."""
        return range(min(max(self.filled_rows(name), default=0) + 2, most))

    def with_text(self, name: str, text: str) -> "Form":
        return Form([*(pair for pair in self._pairs if pair[0] != name), (name, text)])

    def has_errors_in(self, *prefixes: str) -> bool:
        return any(name.startswith(prefixes) for name in self.errors)

    def uses(self, *prefixes: str) -> bool:
        """Return whether such fields hold a value or an error, and so must stay unfolded."""
        typed = any(value and name.startswith(prefixes) for name, value in self._pairs)
        return typed or self.has_errors_in(*prefixes)

    def element_id(self, name: str) -> str:
        return f"{self.prefix or 'field'}-{name.replace('.', '-')}"

    def place(self, name: str, label: str) -> str | None:
        """Note that a template shows this field, and return the error to show beside it."""
        self.labels[name] = label
        for path in [path for path in self.errors if path.startswith(f"{name}.")]:
            self.errors.setdefault(name, self.errors.pop(path))
        return self.errors.get(name)

    def absorb(self, error: BaseException | None) -> bool:
        """Show `error` on this form if the person can correct it, and return whether they can."""
        match error:
            case ValidationError():
                self.blame(InvalidInput.from_pydantic(error.errors()).errors)
            case InvalidInput():
                self.blame(error.errors)
            case Conflict() | QueueFull() | Unavailable():
                self.errors[WHOLE_FORM] = str(error)
            case _:
                return False
        return True

    def blame(self, errors: Iterable[FieldError]) -> None:
        for error in errors:
            self.errors.setdefault(error.field, error.message)
