"""Independent truths: brute force, mixed-integer programs, closed forms and geometry."""
