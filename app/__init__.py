"""The IL-7 Planner application. Internal: programs use the command, the API or `solver`."""
