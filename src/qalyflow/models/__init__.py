"""The shipped models that are written in Python."""
