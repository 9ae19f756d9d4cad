"""The adapters of the pricing analyses."""
