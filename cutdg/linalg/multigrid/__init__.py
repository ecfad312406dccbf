"""The preconditioner's levels and smoothers. Start at `hierarchy`."""
