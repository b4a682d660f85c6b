"""The call `fit` and its result, whose methods forward to the features."""
