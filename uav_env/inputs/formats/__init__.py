"""Opening any file as a table or as a layer of map features, whatever its format."""
