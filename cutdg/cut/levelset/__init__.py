"""The cutter for smooth level sets: curved panels, and sub-cells where several meet.

`crossings` finds the level sets that cut each simplex, and `band` sorts the simplices by how many
there are. One level set gives a *panel*, a polynomial piece of Γ (`pattern`, `panels`, `sweeps`).
Several give *sub-cells* (`parents`, `subcells`, `curving`). `dissection` lists the fragments of
both kinds.
"""
