"""Patient records, and the plans that follow every change to them."""
