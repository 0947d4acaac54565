"""The former home of `ModelJson`."""

from app.studies.tables import ModelJson

__all__ = ["ModelJson"]
