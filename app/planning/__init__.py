"""The one path from a plan request to its result. It knows dates, but no clock, web or database."""
