"""Read a report back."""

from html.parser import HTMLParser


class Page(HTMLParser):
    """A report's tags and text, and its tables as rows by label under their headings.

    The label of a row starts with the heading of its group of rows, if it has one.
    """

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.tables, self.looks = [], "", {}, {}
        self._words = self._title = self._group = ""
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag in ("h3", "h4", "th", "td", "tr"):
            self._words, self._attrs = "", dict(attrs)
        if tag == "table":
            self._group = ""

    def handle_data(self, data):
        self.text += data
        self._words += data

    def handle_endtag(self, tag):
        if tag in ("h3", "h4"):
            self._title = self._words
        elif tag == "th" and self._attrs.get("scope") == "rowgroup":
            self._group = self._words
        elif tag == "th" and self._attrs.get("scope") == "row":
            label = " / ".join(filter(None, [self._group, self._words]))
            self._row = self.tables.setdefault(self._title, {})[label] = []
            self._looks = self.looks.setdefault(self._title, {})[label] = []
        elif tag == "td" and "data-column" in self._attrs:
            self._row.append(self._words.replace("\N{MINUS SIGN}", "-"))
            self._looks.append(self._attrs.get("class", "").removesuffix(" first"))

    def numbers(self, heading, row="forecast"):
        return [float(cell) for cell in self.tables[heading][row]]

    @property
    def card(self):
        """The scorecard of a nameless forecast."""
        return self.tables["The forecast against the reference"]

    @property
    def images(self):
        """The description of each picture."""
        return [attrs["alt"] for tag, attrs in self.tags if tag == "img"]
