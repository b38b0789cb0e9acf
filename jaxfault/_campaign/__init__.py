"""Work on many flights: reading them, scoring them, and resuming where a run stopped."""
