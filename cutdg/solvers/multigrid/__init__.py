"""The preconditioner's levels and smoothers."""
