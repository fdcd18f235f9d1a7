"""Comparing methods: runs, tables, figures and the command lines."""
