"""Tables and plots of finished decodes."""
