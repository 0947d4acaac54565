"""Files in: bytes → sheets or resources (`files`) → findings (`formats`) → rows → the record."""
