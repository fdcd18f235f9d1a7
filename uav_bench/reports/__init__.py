"""Results as statistics, tables and figures."""
