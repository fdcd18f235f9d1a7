"""From a flight to an autopilot's files."""
