"""Models, the description that each reduces to, and the engine that runs it."""
