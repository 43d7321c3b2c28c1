"""The transcript beside a recording. Each kind has a reader that gives its turns, and `reading` chooses it."""
