"""What `check` finds out about a problem without solving it."""
