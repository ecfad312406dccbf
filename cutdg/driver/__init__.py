"""All the stages in one call."""
