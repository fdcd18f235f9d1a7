"""Buildings, masts and cables from map files."""
