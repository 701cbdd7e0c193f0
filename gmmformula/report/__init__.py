"""Summaries, tables and plots, each made from descriptions of estimates."""
