"""The package as a user reaches it, for the tests that may know nothing of its inside."""

from html.parser import HTMLParser
from importlib.metadata import entry_points

import xarray as xr

(_script,) = entry_points(group="console_scripts", name="bayes-msgarch")
main = _script.load()


def groups_of(idata):
    """ArviZ data of either generation, as datasets by name."""
    if isinstance(idata, xr.DataTree):
        return {name: child.to_dataset() for name, child in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.text += data
