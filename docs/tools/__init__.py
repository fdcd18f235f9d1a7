"""The code that makes the manual's tables, figures and site. It is not installed."""
