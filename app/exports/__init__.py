"""Files out: PDF, charts, CSV, calendars, FHIR and CDS cards."""
