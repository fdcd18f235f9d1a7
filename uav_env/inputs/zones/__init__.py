"""What map features mean as zones, and which of them apply to a flight."""
