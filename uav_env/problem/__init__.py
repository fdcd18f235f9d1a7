"""What is asked: scenarios, families, presets and suites, as validated data."""
