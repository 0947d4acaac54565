"""The forecast that every chart draws."""

from app.planning.result import Band, Trajectory


def scheduled_course(trajectory: Trajectory) -> Band:
    """Return the band of the schedule shown, with that schedule's course as its middle line.

    The trajectory's own median would stay flat through an injection whose date varies by draw.
    """
    band = trajectory.scheduled or trajectory
    course = dict(zip(trajectory.day, trajectory.full_response, strict=True))
    middle = [course[day] for day in band.day]
    return Band(day=band.day, date=band.date, p05=band.p05, median=middle, p95=band.p95)
