"""The problem sizes at which cutdg changes its algorithm or stops refining, with their reasons.

Tolerances, and thresholds that concern one algorithm only, are in the modules that use them. Limits
on input and on memory are in `cutdg.mesh.limits` and `cutdg.shapes.limits`.
"""

# Unknowns, by dimension, up to which `solver: auto` factorises. That is about as fast as iterating
# there, and shows whether the matrix is definite.
FACTORISED_UNKNOWNS = {2: 100_000, 3: 5_000}

# Rows up to which all eigenvalues are computed. Lanczos needs more rows than basis vectors.
DENSE_EIGENVALUE_ROWS = 50

# Unknowns up to which the constants of EP1, EP3 and EP4 are computed, which needs dense matrices.
DENSE_CONSTANTS_UNKNOWNS = 8_000

# Quadrature points in a chunk of array work: enough to hide Python's overhead, and few enough for
# the temporaries to stay in cache.
POINTS_PER_CHUNK = 30_000

# The number of operations from which it pays to use another thread.
WORK_PER_THREAD = 1_000_000

# Triangles up to which an image's surface is kept whole. Cutting a larger one takes much longer
# than decimating it first.
UNDECIMATED_TRIANGLES = 50_000

# Vertices that refinement around Γ may add, on top of an allowance for each cell. Without a limit,
# a level set that is rough everywhere would fill the memory.
SPARE_VERTICES = 50_000

# Unknowns that grading towards small features may add, on top of doubling the mesh: about 2 GB.
SPARE_UNKNOWNS = 1_500_000

# Simplices at which the search for lost features stops, since each of its rounds multiplies them.
MOST_SEARCHED_SIMPLICES = 200_000

# Simplices that bisection around the peaks of one formula may add, which takes a few seconds.
MOST_SIMPLICES_AT_PEAKS = 150_000
