"""Solutions as VTK grids and pictures."""
