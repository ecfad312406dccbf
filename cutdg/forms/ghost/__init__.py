"""The ghost penalties g_h."""
