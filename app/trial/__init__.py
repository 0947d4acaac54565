"""Virtual trials: simulated patients, followed through the product's own planning path."""
