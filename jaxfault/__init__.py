"""Find which sensor failed, and when, in flight logs."""
