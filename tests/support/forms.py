"""Forms, posted as a browser posts them."""

import re


def post_form(client, page, action=None, **fields):
    token = re.search(r'name="csrf_token" value="(\w+)"', client.get(page).text)[1]
    return client.post(action or page, data={"csrf_token": token, **fields}, follow_redirects=False)


def shown_secret(response):
    return re.search(r'id="secret"[^>]*>([^<]+)<', response.text)[1]
