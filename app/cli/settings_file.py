"""Reading a study's settings from a JSON file."""

from pathlib import Path

from app.cli.refusals import refuse
from app.errors import Refusal
from app.planning.fields import Model, validated
from app.planning.request_file import read_document
from app.studies.schemas import StudyView


def read_settings(path: Path, model: type[Model]) -> Model:
    """A study's own JSON will do: those of its keys that `model` lacks are left out."""
    unused = StudyView.model_fields.keys() - model.model_fields.keys()
    try:
        document = read_document(path.read_bytes())
        if isinstance(document, dict):
            document = {key: value for key, value in document.items() if key not in unused}
        return validated(model, document)
    except Refusal as refusal:
        refuse(f"{path}: {refusal}")
    except OSError as error:
        refuse(f"{path}: {error.strerror}.")
