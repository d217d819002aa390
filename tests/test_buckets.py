"""Clients for the clouds' own hosts are only made and looked at. None of them sends a request."""

import json

import pytest

from lgcp_stream.buckets import connect


@pytest.fixture(autouse=True)
def _a_store_on_another_server(monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", "http://127.0.0.1:9")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "eu-north-1")


def settings_of(url, *names):
    return [connect(url).config.get(name) for name in names]


@pytest.mark.parametrize(
    "url",
    [
        "s3://noaa-goes16",
        "https://noaa-goes19.s3.amazonaws.com/",
        "https://s3.amazonaws.com/noaa-goes18",
    ],
)
def test_noaa_is_asked_on_aws_and_unsigned(url):
    assert settings_of(url, "endpoint_url_s3", "region", "skip_signature") == [
        "https://s3.us-east-1.amazonaws.com",
        "us-east-1",
        "true",
    ]


@pytest.mark.parametrize(
    ("url", "endpoint", "region"),
    [
        ("s3://noaa-goes16-mirror/a", None, "eu-north-1"),
        ("http://127.0.0.1:7/noaa-goes16/a", "http://127.0.0.1:7", "eu-north-1"),
        ("https://my.own.s3.amazonaws.com/a", "https://s3.eu-north-1.amazonaws.com", "eu-north-1"),
        (
            "https://b.s3.us-west-2.amazonaws.com/a",
            "https://s3.us-west-2.amazonaws.com",
            "us-west-2",
        ),
        (
            "https://s3-sa-east-1.amazonaws.com/b/a",
            "https://s3-sa-east-1.amazonaws.com",
            "sa-east-1",
        ),
    ],
)
def test_a_mirror_is_signed_for_its_own_host_and_region(url, endpoint, region):
    found = settings_of(url, "endpoint_url_s3", "region", "skip_signature")
    assert (found, connect(url).prefix) == ([endpoint, region, "false"], "a")


def test_a_role_signs_and_no_credentials_do_not(monkeypatch, tmp_path):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    assert settings_of("s3://mirror", "skip_signature") == ["true"]
    monkeypatch.setenv("AWS_WEB_IDENTITY_TOKEN_FILE", str(tmp_path / "token"))
    assert settings_of("s3://mirror", "skip_signature") == ["false"]


def test_google_credentials_sign_for_a_mirror_and_not_for_noaa(monkeypatch):
    key = dict.fromkeys(("private_key", "private_key_id", "client_email"), "dummy")
    monkeypatch.setenv("GOOGLE_SERVICE_ACCOUNT_KEY", json.dumps(key | {"disable_oauth": True}))
    assert settings_of("gs://mirror", "skip_signature") == ["false"]
    assert settings_of("gs://gcp-public-data-goes-16", "skip_signature") == ["true"]
