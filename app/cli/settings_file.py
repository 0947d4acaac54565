"""Reading a study's settings from a JSON file."""

from pathlib import Path

from app.cli.common import refuse
from app.errors import Refusal
from app.planning.fields import Model, validated
from app.planning.request_file import read_document
from app.studies.schemas import StudyView


def read_settings(path: Path, model: type[Model]) -> Model:
    """Read `model` from a file. A study's own JSON is accepted, and its other keys are ignored."""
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
