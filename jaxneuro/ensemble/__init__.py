"""Internal: the engine that steps tiles of members and records them."""
