"""Searches for good flights. The scorer checks each result, so no certificate rests on them."""
