"""Threads, processes, futures and progress bars. No physics lives here."""
