"""CDS Hooks: who may call, whom they mean, and the card that they get."""
