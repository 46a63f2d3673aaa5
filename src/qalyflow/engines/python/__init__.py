"""Models written in Python, by cycles or by events, compiled or interpreted."""
