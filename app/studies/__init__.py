"""Studies: the protocol, objective, population model and time zone that patients share."""
