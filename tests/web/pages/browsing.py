"""Pages without a browser: a form is sent as a browser would send it, untouched fields and all."""

from html.parser import HTMLParser

from app.jobs.plans import run_plan, waiting_plans


class Person:
    def __init__(self, client, database):
        self.client, self.database = client, database
        del client.headers["X-CSRF-Token"]  # The form itself must carry it.

    def open(self, url):
        return Page(self.client, self.client.get(url))

    def wait_for_plans(self):
        with self.database.session() as session:
            for plan_id, _ in waiting_plans(session, limit=100):
                run_plan(session, plan_id)


class Page(HTMLParser):
    def __init__(self, client, response):
        super().__init__()
        self.client, self.html = client, response.text
        self.status, self.path = response.status_code, response.url.path
        self.forms, self.links, self.errors, self._words = [], [], {}, []
        self._fields = self._select = self._error = self._lines = None
        self._in_template = False
        self.offered = set()  # The addresses of the forms that have a button.
        self.feed(response.text)
        self.text = " ".join("".join(self._words).split())

    def fields(self, action):
        """What the last form whose address ends so would send: a list of values for each name."""
        return self._form(action)[1]

    def submit(self, action, typed=()):
        url, fields = self._form(action)
        assert set(typed) <= set(fields), "The form has no such field."
        return Page(self.client, self.client.post(url, data=fields | dict(typed)))

    def _form(self, action):
        return [form for form in self.forms if form[0].endswith(action)][-1]

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if tag == "template":
            self._in_template = True
        elif tag == "form":
            self._fields = {}
            self.forms.append((given.get("action", ""), self._fields))
        elif tag == "button" and self.forms:
            self.offered.add(self.forms[-1][0])
        elif tag == "a":
            self.links.append(given["href"])
        elif tag == "input" and "name" in given and not self._in_template:
            values = self._fields.setdefault(given["name"], [])
            if given["type"] not in ("checkbox", "radio") or "checked" in given:
                values.append(given.get("value", ""))
        elif tag == "textarea":
            self._lines = self._fields[given["name"]] = [""]
        elif tag == "select":
            self._select = given["name"]
        elif tag == "option" and ("selected" in given or self._select not in self._fields):
            self._fields[self._select] = [given["value"]]
        elif given.get("class") == "field-error":
            self._error = given["id"].removesuffix("-error")
            self.errors[self._error] = ""

    def handle_endtag(self, tag):
        self._in_template &= tag != "template"
        self._lines = None
        if tag in ("th", "td"):
            self._words.append(" ")
        if tag == "p":
            self._error = None

    def handle_data(self, data):
        self._words.append(data)
        if self._lines:
            self._lines[0] += data
        if self._error:
            self.errors[self._error] += data
