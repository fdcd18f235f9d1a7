"""Pictures of flights. Each module loads its drawing library only when imported."""
