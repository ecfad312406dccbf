"""How a form becomes local matrices: symbols, quadrature points, the basis and the pieces."""
