"""Whole-corpus work: tables in, worker processes, tables out."""
