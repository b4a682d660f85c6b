"""The warning that a few extreme values decide a result."""
