"""A fitted equation becomes impacts, predictions and bootstrap samples."""
