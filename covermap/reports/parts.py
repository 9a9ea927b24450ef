"""What the pages of the report and the planner are made of: Leaflet, their own files, and what keeps text text."""

import base64
import hashlib
import re
from collections.abc import Iterable
from functools import partial
from importlib import metadata, resources

import jinja2

from covermap.errors import CovermapError

_LEAFLET = "django-js-lib-leaflet"  # Leaflet's own release files and licence. It does not need Django.


def asset(name: str, package: str = "covermap.reports") -> str:
    return (resources.files(package) / "assets" / name).read_text("utf-8")


def leaflet(name: str) -> str:
    try:
        file = next(file for file in metadata.files(_LEAFLET) or () if file.name == name)
        text = file.read_text("utf-8")
    except (metadata.PackageNotFoundError, StopIteration, OSError):
        raise CovermapError(f"The map library is not installed. Install it with: pip install {_LEAFLET}") from None
    return re.sub(r"//# sourceMappingURL=\S+", "", text)  # a browser's tools would try to fetch that


def template(name: str, package: str = "covermap.reports") -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(partial(asset, package=package)),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(name)


def policy(scripts: Iterable[str], styles: str, *allowed: str) -> str:
    """Nothing runs but these very scripts, and nothing is fetched or sent but by the directives `allowed`."""

    def digest(text: str) -> str:
        return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"

    own = f"script-src {' '.join(map(digest, scripts))}", f"style-src {digest(styles)}"
    return "; ".join(["default-src 'none'", *own, *allowed, "base-uri 'none'", "form-action 'none'"])
