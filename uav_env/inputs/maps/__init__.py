"""The features of a map, which zones, buildings and users are all made from."""
