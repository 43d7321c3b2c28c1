"""One file for each command. They import what does the work only when they run, so that `--help` is quick."""
