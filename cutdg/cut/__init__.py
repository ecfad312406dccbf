"""Which pieces of material each cell holds, and which of them touch.

Start at `cut`. `cutters` has the interface to the two cutters, `levelset` and `polyhedral`.
`resolve` makes sure that the first misses nothing, and `topology` builds on the result of either.
"""
