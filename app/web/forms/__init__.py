"""HTML forms: from typed text to input models, and back."""
