"""[toy]: the exact ground energy of one open chain. It is the least that a kind of study needs."""
