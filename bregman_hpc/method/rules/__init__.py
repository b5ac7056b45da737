"""Stopping rules: one to a module."""
