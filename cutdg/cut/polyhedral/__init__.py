"""The cutter for files: exact clipping by their triangles, which in 2D are segments.

`partition` divides each cell into convex *polytopes*, and `facets` finds the polygons between them.
`clipping` joins the polytopes into fragments, without the `sheets` that rounding leaves, and
`cones` fills the fragments with simplices. A *triangle* always belongs to a shape's surface, a
*facet* to a polytope, and a *face* to a cell.
"""
