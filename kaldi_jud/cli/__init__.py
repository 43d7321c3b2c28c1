"""Thin commands: parse, call the library, report."""
