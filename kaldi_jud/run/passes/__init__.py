"""The steps that a run is made of. `plan/schedule.py` puts them in order, and `loop.py` runs them."""
