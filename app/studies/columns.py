"""A column that holds a pydantic model as JSON."""

from typing import Any

import sqlalchemy as sa
from pydantic import TypeAdapter


class ModelJson(sa.TypeDecorator[Any]):
    """A JSON column. Models are frozen, so every change is an assignment that the session sees."""

    impl = sa.JSON
    cache_ok = True

    def __init__(self, model: Any, *, exclude_none: bool = False) -> None:
        super().__init__(none_as_null=True)
        self.model, self.exclude_none = model, exclude_none
        self._adapter = TypeAdapter[Any](model)

    def process_bind_param(self, value: Any, _: sa.Dialect) -> Any:
        if value is None:
            return None
        return self._adapter.dump_python(value, mode="json", exclude_none=self.exclude_none)

    def process_result_value(self, value: Any, _: sa.Dialect) -> Any:
        return None if value is None else self._adapter.validate_python(value)
