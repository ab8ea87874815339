"""A whole run: its settings, the training loop, its folder, and watching what it has learned."""
