"""The observation seam: named blocks, and where each lies in the vector."""
