"""The background mesh, the material of its cells away from Γ, and each rank's share of them."""
