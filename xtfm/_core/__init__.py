"""The numerical core: arrays with time first, and no labels."""
