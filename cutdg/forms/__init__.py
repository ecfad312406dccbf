"""The paper's method: a_h, g_h and l_h, and the linear system that they make."""
