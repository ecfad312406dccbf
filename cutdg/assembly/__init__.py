"""The language of forms, and its way to a matrix: spaces, regions, local matrices and their sum."""
