"""The `il7` command."""
