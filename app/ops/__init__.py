"""Running the service: schema, backups, health and logs."""
