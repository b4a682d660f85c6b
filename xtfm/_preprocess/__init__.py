"""The reversible steps between the data's units and the fitted ones, and the first pass."""
