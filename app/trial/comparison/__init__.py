"""Comparing protocols on the same virtual patients, before real ones try them."""
