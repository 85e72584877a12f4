"""Surface maps, and their comparison."""
