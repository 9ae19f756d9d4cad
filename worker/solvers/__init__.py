"""Pure numerics: arrays in, frozen dataclasses out. A folder for each area."""
