"""What a slot earns: links, the allocator, the objective, and users' movement and fading."""
