"""Stored tables as documents, and documents as HTML, Word and Excel."""
