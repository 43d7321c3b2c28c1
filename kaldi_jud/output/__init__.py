"""What the commands write, and the rules that keep a user's files safe from it."""
