"""Out-of-sample comparison of methods and ranks."""
