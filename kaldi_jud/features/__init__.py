"""From samples to what a model sees: static features, pitch, dereverberation and the front end."""
