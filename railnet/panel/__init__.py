"""A local web page that shows a scenario as it runs, with buttons for every action."""

from railnet.panel.server import listen, serve, url_of
from railnet.panel.session import Session

__all__ = ["Session", "listen", "serve", "url_of"]
