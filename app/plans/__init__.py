"""Stored plans: asking for one, reading it, and saying whether it may still be followed."""
