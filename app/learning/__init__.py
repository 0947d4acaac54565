"""What a study learns from its own patients: how its forecasts fare, and its own population."""
