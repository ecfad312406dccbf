"""Results, their storage, VTU files and pictures."""
