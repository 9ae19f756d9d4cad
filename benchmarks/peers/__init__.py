"""What Tailbound is compared with."""
