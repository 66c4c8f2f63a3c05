"""The paper's data figures, and its claims beside our measurements."""
