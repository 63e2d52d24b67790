"""Files of samples and saved rules."""
