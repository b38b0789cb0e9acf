"""Sweeps: many faults injected into healthy flights, to learn which of them a detector finds."""
