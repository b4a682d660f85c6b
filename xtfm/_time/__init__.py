"""All that xtfm knows of time: how dates are written, their spacing, and what comes next."""
