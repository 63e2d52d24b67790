"""The one Jinja2 environment."""

from functools import cache

import jinja2

from fracgen.codegen.model.frozen import TEMPLATES


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def render(template: str, **context: object) -> str:
    """Fill a template. No caller passes users' text: only numbers and made-up names."""
    return _environment().get_template(template).render(context)
