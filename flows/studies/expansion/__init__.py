"""[expansion]: the thermodynamic limit, from all clusters up to a size."""
