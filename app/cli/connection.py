from app.cli.common import open_database

__all__ = ["open_database"]
