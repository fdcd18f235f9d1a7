"""The paper's figures, and checks of its claims."""
