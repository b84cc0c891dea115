"""A local web page that shows a scenario as it runs, and lets its user take part."""

from railnet.panel.server import listen, serve, url_of
from railnet.panel.session import Session

__all__ = ["Session", "listen", "serve", "url_of"]
