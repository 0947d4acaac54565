import pytest
from playwright.sync_api import expect

from tests.browser.chromium import Tab
from tests.support.processes import Server
from tests.support.provider import provider_on_loopback

NAME = "nurse@hospital.example"


@pytest.mark.filterwarnings("ignore:get_jwt_config")  # In the provider.
def test_a_person_is_added_and_signs_in_at_their_organisation(browser, settings):
    with provider_on_loopback() as provider:
        # Under another host name, so that the way back crosses sites, as it does in use.
        issuer = provider["oidc_issuer"].replace("127.0.0.1", "localhost")
        chosen = settings.model_copy(update=provider | {"oidc_issuer": issuer})
        with Server(chosen, "--workers", 0) as server:
            tab = Tab(browser, server)
            # The provider's page asks for a style sheet from the internet.
            tab.context.route(
                lambda url: not url.startswith((server.url, issuer)), lambda route: route.abort()
            )
            tab.sign_in(server.user("admin"))
            tab.page.goto("/admin")
            tab.page.get_by_label("Role").select_option("clinician")
            tab.submit("Add person", {"Username": "nurse", "Single sign-on name": NAME})
            tab.submit("Sign out")

            tab.page.goto("/account")
            tab.page.get_by_role("link", name="Sign in with your organisation").click()
            tab.submit("Deny")
            expect(tab.page.get_by_role("alert")).to_contain_text("access_denied")

            tab.page.goto("/account")  # The mock's refusal has no state, which names the page.
            tab.page.get_by_role("link", name="Sign in with your organisation").click()
            tab.page.get_by_placeholder("sub").fill(NAME)
            tab.submit("Authorize")
            expect(tab.page).to_have_url(f"{server.url}/account")
            expect(tab.page.locator(".facts")).to_contain_text("Clinician")
            tab.context.close()
