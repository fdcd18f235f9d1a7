"""The objective seam: how the users' totals become a score. Each objective is one file."""
