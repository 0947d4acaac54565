"""The words that files use: names of tests and drugs, headings, and what cells say."""
