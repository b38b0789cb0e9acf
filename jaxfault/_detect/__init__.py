"""From flights to a fitted detector, and from a detector to events."""
