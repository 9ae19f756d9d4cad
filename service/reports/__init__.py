"""Results for people. A presenter says what to show; the other modules say how it looks."""
