"""Two sites whose dates differ at the tests' noon in UTC."""

HOME = {"code": "HOME", "name": "Paris", "timezone": "Europe/Paris"}
AWAY = {"code": "AWAY", "name": "Auckland", "timezone": "Pacific/Auckland"}


def add_sites(client, code="S1"):
    for site in (HOME, AWAY):
        client.post(f"/api/v1/studies/{code}/sites", json=site).raise_for_status()
