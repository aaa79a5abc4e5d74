"""Checking the clock, the sign and the sizes against what a battery can do."""
