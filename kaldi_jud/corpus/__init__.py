"""What a command is given to work on: one frozen record, and a reader for each kind of source."""
