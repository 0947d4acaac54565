from app.tasks.kinds import Map, every_core

__all__ = ["Map", "every_core"]
