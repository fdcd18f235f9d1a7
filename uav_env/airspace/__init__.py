"""Where a UAV may fly: zones, their geometry, and routes round them."""
