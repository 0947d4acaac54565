from app.cli.common import BAD_INPUT, FAILED, refuse

__all__ = ["BAD_INPUT", "FAILED", "refuse"]
