"""One module for each kind of file. No other code knows their bytes."""
