"""From clusters' states to the thermodynamic limit."""
