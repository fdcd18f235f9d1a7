"""Where the UAV may fly: zones, their geometry, routes round them and the shield."""
