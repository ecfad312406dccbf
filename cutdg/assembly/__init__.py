"""The discrete space, the forms, and the linear system."""
