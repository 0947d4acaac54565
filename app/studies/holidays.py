"""The former name of `places.regions`."""

from app.studies.places import regions as countries

__all__ = ["countries"]
