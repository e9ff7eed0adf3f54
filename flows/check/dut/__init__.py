"""Getting a module onto the bench: its sources, its ports' roles, and a live simulator."""
