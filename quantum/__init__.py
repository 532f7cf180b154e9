"""Circuits: ansätze, simulators, training, and measurement on a device."""
