"""Measuring circuits on a device, through Qiskit Runtime. Only `runtime` and `transpile` need Qiskit."""
