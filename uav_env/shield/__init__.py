"""The shield, which replaces an unsafe move by the nearest one that leaves a legal way home."""
