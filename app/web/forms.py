"""An HTML form's state: what was typed, and what is wrong with it."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from pydantic import ValidationError

from app.errors import Conflict, InvalidInput, QueueFull, Unavailable

WHOLE_FORM = ""


class Form:
    def __init__(
        self, typed: Mapping[str, str] | Iterable[tuple[str, str]] = (), *, prefix: str = ""
    ) -> None:
        """`prefix` keeps element ids apart when two forms on one page share a field name."""
        self._pairs = list(typed.items() if isinstance(typed, Mapping) else typed)
        self._prefix = prefix
        self.errors: dict[str, str] = {}
        self.labels: dict[str, str] = {}

    def text(self, name: str) -> str:
        return next(iter(self.texts(name)), "")

    def texts(self, name: str) -> list[str]:
        return [value.strip() for key, value in self._pairs if key == name]

    def element_id(self, name: str) -> str:
        return f"{self._prefix or 'field'}-{name.replace('.', '-')}"

    def place(self, name: str, label: str) -> str | None:
        """Note that a template shows this field, and return the error to show beside it."""
        self.labels[name] = label
        for path in [path for path in self.errors if path.startswith(f"{name}.")]:
            self.errors.setdefault(name, self.errors.pop(path))
        return self.errors.get(name)

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Turn a refusal into errors on this form, so that nothing typed is lost."""
        try:
            yield
        except ValidationError as error:
            self._blame(InvalidInput.from_pydantic(error.errors()))
        except InvalidInput as refusal:
            self._blame(refusal)
        except (Conflict, QueueFull, Unavailable) as refusal:
            self.errors[WHOLE_FORM] = str(refusal)

    def _blame(self, refusal: InvalidInput) -> None:
        for error in refusal.errors:
            self.errors.setdefault(error.field, error.message)
