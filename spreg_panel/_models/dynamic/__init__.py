"""The spatial dynamic panel of Yu, de Jong and Lee (2008)."""
