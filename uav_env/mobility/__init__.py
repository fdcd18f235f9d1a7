"""How the ground users move."""
