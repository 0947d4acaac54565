from app.jobs.plans import plans_by_status

__all__ = ["plans_by_status"]
