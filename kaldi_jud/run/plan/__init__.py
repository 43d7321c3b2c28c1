"""From the settings, a model and a request, to the models to build and the passes to run."""
