"""[tangent]: many-particle levels of a torus, around a ground-state circuit."""
