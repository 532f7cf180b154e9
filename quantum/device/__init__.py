"""Measuring circuits on a device. Qiskit is imported only by the modules that reach one."""
