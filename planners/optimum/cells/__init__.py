"""Cells that cover where a UAV may be, with their rewards and the legs that join them."""
