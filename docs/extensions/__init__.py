"""The parts of the site that are generated: formulas, the API, the gallery and the verdict."""
