"""Units of work: look in the store, call the physics, commit."""
