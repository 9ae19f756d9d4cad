"""risk/option-book."""

from worker.adapters.options.results import option_book

__all__ = ["option_book"]
