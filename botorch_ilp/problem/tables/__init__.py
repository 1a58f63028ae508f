"""The model as tables over a grid's levels, which the provers bound."""
