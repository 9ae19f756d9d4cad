"""Thin routes: each validates, calls the store and shapes the reply."""
