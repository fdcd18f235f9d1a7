"""Flights from other programs, and the logs of real ones."""
