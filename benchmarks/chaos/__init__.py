"""A seeded run that kills and freezes a stack while jobs flow through it: `make chaos`."""
