"""Starts, restarts and stops the processes of a stack."""
