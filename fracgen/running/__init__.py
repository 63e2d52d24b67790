"""Where work runs, and how it shows: threads, executors, progress bars."""
