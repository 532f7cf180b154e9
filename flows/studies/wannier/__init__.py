"""[wannier]: a ring's whole band, from one localised state."""
