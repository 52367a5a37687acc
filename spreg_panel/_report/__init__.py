"""Summaries and tables, from plain labelled estimates."""
