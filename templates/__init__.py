"""The text of the kernels, as Jinja2 templates."""
