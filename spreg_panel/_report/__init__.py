"""Summaries, tables and figures, from plain labelled estimates."""
