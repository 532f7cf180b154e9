"""References made of units: spins of any length, dimers and other groups, and ordered states."""
