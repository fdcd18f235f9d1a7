"""Upper bounds. A certificate rests on this folder alone, and docs/bound.md proves it."""
