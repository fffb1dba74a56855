from urllib.parse import quote, quote_plus

import httpx
import pytest
import sqlalchemy as sa
from requests.utils import get_auth_from_url

from configs.loading import with_secrets, without_secrets
from cppcoad import InputError

PASSWORDS = ["p@ss", "a/b?c#d", "a:b&c=d+e", "my [é] 100%", "50%de", "p@ss%41", "${OTHER}"]


@pytest.fixture
def filled(monkeypatch):
    def fill(url, value):
        monkeypatch.setenv("X", value)
        return with_secrets(url, "stores.ledger")

    return fill


@pytest.mark.parametrize("password", PASSWORDS)
def test_each_client_reads_the_password_whether_or_not_the_user_encoded_it(filled, password):
    for value in (password, quote(password, safe="")):
        database = sa.make_url(filled("postgresql://ops:${X}@db:5432/rows", value))
        assert (database.password, database.host, database.database) == (password, "db", "rows")
        for url in (filled("https://ops:${X}@host/api", value), filled("https://${X}@host/api", f"ops:{value}")):
            # Prefect and the webhook use httpx, and MLflow uses requests.
            assert (httpx.URL(url).password, httpx.URL(url).host) == (password, "host")
            assert get_auth_from_url(url) == ("ops", password)
            assert without_secrets(url) == "https://***@host/api"
    for value in (password, quote_plus(password)):
        url = filled("postgresql://db:5432/rows?password=${X}&sslmode=require", value)
        assert sa.make_url(url).query == {"password": password, "sslmode": "require"}
        assert without_secrets(url) == "postgresql://db:5432/rows?password=***&sslmode=require"


@pytest.mark.parametrize(
    ("url", "value"),
    [
        ("${X}", "postgresql://ops:p%40ss@db/rows?application_name=a@b"),
        ("${X}/users/@me", "https://ops:word@host"),
        ("tcp://${X}", "scheduler:8786"),
        ("postgresql://ops:word@${X}/rows?user=a@b", "[::1]:5432"),
        ("https://${X}/users/@me", "host:8443/team"),
        ("https://host/services/${X}", "T0/B0/c?wait=true"),
        ("sqlite:///${X}/team.db", "/home/ana@corp/my files"),
        ("postgresql://db/rows?${X}", "sslmode=require&user=ops"),
        ("postgresql://db/rows?options=${X}", "-c+search_path=a&sslmode=require"),
    ],
)
def test_a_variable_that_is_part_of_the_address_stays_as_it_is(filled, url, value):
    assert filled(url, value) == url.replace("${X}", value)


@pytest.mark.parametrize("password", ["hun@ter", "hun@ter/two", "hun@ter?two"])
def test_a_whole_url_whose_password_would_pass_for_the_host_is_refused(filled, password):
    with pytest.raises(InputError, match=r"stores\.ledger.*%40") as raised:
        filled("${X}", f"postgresql://ops:{password}@db/rows")
    assert "hun" not in str(raised.value) and "ter" not in str(raised.value)


@pytest.mark.parametrize("password", [*PASSWORDS, "12/34", "p@ss word", "p@ss/word", "atoken=b"])
def test_no_part_of_an_unescaped_password_is_printed(password):
    said = without_secrets(f"No answer from postgresql://ops:{password}@db/rows; ask ana@corp")
    assert said == "No answer from postgresql://***@db/rows; ask ana@corp"


def test_parameters_are_hidden_by_their_name_and_the_rest_stays():
    assert (
        without_secrets("https://h/a?x=1&api_key=p@s&s&sslpassword=b") == "https://h/a?x=1&api_key=***&sslpassword=***"
    )
    for harmless in ("--set takes key=value", "sqlite:////home/ana@corp/x.db", "http://h:80 is down; ask ana@corp"):
        assert without_secrets(harmless) == harmless
