"""Long work for a study, such as a fit or a simulation, done in pieces beside the plans."""
