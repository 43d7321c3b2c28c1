"""Digests by content, and the cache that they are the keys of."""
