"""Flying methods on scenarios, and keeping what they did."""
