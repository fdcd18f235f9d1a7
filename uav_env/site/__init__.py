"""Real sites: map files in, missions out."""
