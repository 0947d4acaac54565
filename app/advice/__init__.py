"""What may be followed, and why not."""
