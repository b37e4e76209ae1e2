"""The console over plain HTTP, as a browser with no scripts meets it."""

from html.parser import HTMLParser

import httpx

_UNSENT = ("checkbox", "file")


class Document(HTMLParser):
    """`forms` has each POST form's fields, by its action, as it would be sent untouched."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.forms, self.text = [], [], {}, ""
        self._fields, self._select, self._textarea, self._templates = {}, None, None, 0
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        self.tags.append((tag, given))
        self._templates += tag == "template"
        if self._templates:
            return
        if tag == "a":
            self.links.append(given["href"])
        elif tag == "form":
            self._fields = {}
            if given["method"] == "post":
                self.forms[given["action"]] = self._fields
        elif tag == "input" and "name" in given and (given.get("type") not in _UNSENT or "checked" in given):
            self._fields[given["name"]] = given.get("value", "")
        elif tag == "textarea":
            self._textarea, self._fields[given["name"]] = given["name"], ""
        elif tag == "select":
            self._select = given["name"]
        elif tag == "option" and self._select and ("selected" in given or self._select not in self._fields):
            self._fields[self._select] = given["value"]

    def handle_endtag(self, tag):
        self._templates -= tag == "template"
        self._select = None if tag == "select" else self._select
        self._textarea = None

    def handle_data(self, data):
        self.text += data
        if self._textarea:
            self._fields[self._textarea] += data


def words_of(response):
    """A page's text, with a space between the cells of a table."""
    return " ".join(Document(response.text.replace("</td>", " </td>")).text.split())


class Visitor:
    def __init__(self, market, actor=None):
        # Each request has a connection of its own, so there is nothing to close.
        limits = httpx.Limits(max_keepalive_connections=0)
        self.http = httpx.Client(base_url=market.url, timeout=120, verify=False, limits=limits)
        if actor:
            assert self.submit("/sign-in", key=actor.api_key).status_code == 303

    def get(self, path, **options):
        return self.http.get(path, **options)

    def page(self, path):
        response = self.http.get(path, follow_redirects=True)
        assert response.status_code == 200, f"{path}: {response}"
        return Document(response.text)

    def post(self, action, fields, **options):
        return self.http.post(action, data=fields, **options)

    def submit(self, page, action=None, fields=None, **more):
        action = action or page
        return self.post(action, self.page(page).forms[action] | (fields or {}) | more)

    def reads(self, path):
        return words_of(self.get(path, follow_redirects=True))

    def is_signed_in(self):
        return self.get("/activity").status_code == 200
