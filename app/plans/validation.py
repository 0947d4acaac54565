"""Builds an input model outside FastAPI, with the same field errors as the API gives."""

from typing import TypeVar

from pydantic import BaseModel, ValidationError

from app.errors import InvalidInput

Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], values: object) -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InvalidInput.from_pydantic(error.errors()) from None
