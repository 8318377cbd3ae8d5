"""One Env and one VectorEnv for all systems, the registry, and rendering."""
