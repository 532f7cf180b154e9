"""From measured modes to couplings, by least squares."""
