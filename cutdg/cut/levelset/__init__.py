"""The cutter for smooth level sets: curved panels, and sub-cells where several meet."""
