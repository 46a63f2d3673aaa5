"""What each report says: stored tables in, blocks of a document out."""
