"""What every route shares: guards, problems and templating."""
