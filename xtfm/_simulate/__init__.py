"""The paper's simulation design."""
