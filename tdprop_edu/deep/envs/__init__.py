"""Environments that run side by side and report only transitions that really happened."""
