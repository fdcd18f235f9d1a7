"""From scenario files, maps, users, tracks and flight files to validated data."""
