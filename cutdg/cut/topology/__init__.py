"""Elements and faces, from the fragments that either cutter finds."""
