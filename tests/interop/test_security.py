import asyncio
import codecs
import json
import shutil
from datetime import UTC, datetime, timedelta

import pytest
import yaml
from asyncua import Client, ua
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from pydantic import ValidationError

from ehubd.config.opcua import OpcUa
from ehubd.errors import InputError, RunError
from ehubd.field.opcua import certificates
from ehubd.field.opcua.certificates import encoded, fingerprints, read_certificates
from ehubd.field.opcua.security import certificate_expiry, check_security, secure

TANK = "ns=2;s=Gateway.PLC1.Assumed.Hub.Tank.Temperature"
BY_CERTIFICATE = {"user": None, "password_file": None, "user_certificate": "user.der"}
BY_AUTHORITY = {"server_certificate": None, "certificate_authority": "authority.pem"}


def connect(opcua):
    """Log in and read the tank. Return the policy of the channel."""

    async def session():
        client = Client(opcua.endpoint, timeout=opcua.timeout_seconds, watchdog_intervall=30)
        await secure(client, opcua)
        async with client:
            assert await client.get_node(TANK).read_value() == 29
        assert client.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
        return client.security_policy.URI.split("#")[1].replace("_", "")

    return asyncio.run(session())


@pytest.mark.parametrize("policy", [None, "Aes128Sha256RsaOaep", "Basic256Sha256"])
def test_each_policy_connects_and_the_strongest_is_the_default(plc, policy):
    assert connect(plc.link(policy=policy)) == (policy or "Aes256Sha256RsaPss")


def test_a_user_certificate_logs_in(plc):
    assert connect(plc.link(**BY_CERTIFICATE, user_private_key="user-key.pem"))


def test_the_server_refuses_a_wrong_password_an_unknown_user_and_an_unknown_client(plc, tmp_path):
    (wrong := tmp_path / "wrong").write_text("not it")
    for changes in (
        {"password_file": wrong},
        BY_CERTIFICATE | {"user_certificate": "stranger.der", "user_private_key": "stranger-key.pem"},
    ):
        with pytest.raises(ua.UaError, match=r"Bad(UserAccess|IdentityToken)"):
            connect(plc.link(**changes))
    with pytest.raises(RunError, match="does it trust the client's certificate"):
        connect(plc.link(certificate="stranger.der", private_key="stranger-key.pem"))


def test_a_wrong_pin_is_refused_and_a_replaced_one_works_unaided(plc, tmp_path):
    pin = tmp_path / "pin.pem"
    pin.write_bytes(encoded(read_certificates(plc.folder / "stranger.der")[0], pin))
    opcua = plc.link(server_certificate=pin)
    real = read_certificates(plc.folder / "server.pem")[0]
    with pytest.raises(RunError, match=f"{fingerprints(real)['sha256']}.* is not the one pinned"):
        connect(opcua)
    pin.write_bytes(pin.read_bytes() + encoded(real, pin))
    assert connect(opcua)


def test_an_authority_vouches_for_the_server_until_it_revokes_it(plc, tmp_path):
    assert connect(plc.link(**BY_AUTHORITY))
    (revoked := tmp_path / "crl").write_bytes(
        plc.authority.revoke(read_certificates(plc.folder / "server.pem")[0])
    )
    with pytest.raises(RunError, match="has been revoked"):
        connect(plc.link(**BY_AUTHORITY, revocation_list=revoked))


def test_what_an_authority_does_not_vouch_for(authority_class):
    ours, namesake, lapsed, key = (
        authority_class(),
        authority_class(),
        authority_class(-1),
        certificates.make_key(),
    )

    def objection(certificate):
        return certificates.objection(certificate, "127.0.0.1", [ours.certificate, lapsed.certificate], [])

    assert objection(ours.issue(key)) is None
    assert "not issued by" in objection(namesake.issue(key))
    assert "own certificate is out of date" in objection(lapsed.issue(key))
    assert "valid only from" in objection(ours.issue(key, days=-1))
    assert "for the host 127.0.0.1" in objection(ours.issue(key, host="127.0.0.2"))
    assert "for a server" in objection(ours.issue(key, purpose=x509.ExtendedKeyUsageOID.CLIENT_AUTH))


def test_systemd_credentials_stand_in_for_files(plc, tmp_path, monkeypatch):
    opcua = plc.link(private_key=tmp_path / "etc/client-key.pem", password_file=tmp_path / "etc/password")
    with pytest.raises(InputError, match=r"client-key\.pem: cannot be read"):
        check_security(opcua)
    shutil.copy(plc.folder / "client-key.pem", tmp_path)
    (tmp_path / "password").write_bytes(f"{plc.password}\r\n".encode("utf-16"))
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert connect(opcua)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"certificate": "absent.der"}, "`ehubd certificate SITE` makes it"),
        ({"server_certificate": "absent.der"}, "`ehubd certificate SITE --pin` makes it"),
        ({"private_key": "user-key.pem"}, "client.der: does not belong to the private key"),
        ({"private_key": "server.pem"}, "holds no private key"),
        ({"server_certificate": "password"}, "holds no certificate"),
        ({"server_certificate": "clients"}, "cannot be read: Is a directory"),
        ({"password_file": "absent"}, "absent: cannot be read"),
        (BY_AUTHORITY | {"certificate_authority": "server.pem"}, "is not an authority's certificate"),
        (BY_AUTHORITY | {"revocation_list": "server.pem"}, "holds no revocation list"),
    ],
)
def test_bad_files_are_named(plc, changes, message):
    with pytest.raises(InputError, match=message) as refusal:
        check_security(plc.link(**changes))
    assert plc.password not in str(refusal.value)


def test_a_key_with_a_passphrase_is_explained(tmp_path):
    locked = certificates.make_key().private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(b"x"),
    )
    (tmp_path / "key").write_bytes(locked)
    with pytest.raises(InputError, match="passphrase"):
        certificates.read_key(tmp_path / "key")


def test_a_certificate_reads_the_same_however_it_was_saved(authority_class, tmp_path):
    certificate, path = authority_class().certificate, tmp_path / "saved.pem"
    text = encoded(certificate, path).decode()
    for data in (
        certificate.public_bytes(serialization.Encoding.DER),
        codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        text.encode("utf-16"),
        ("0 PLC Zürich\n" + text.replace("\n", " \n\n  ")).encode("cp1252"),
    ):
        path.write_bytes(data)
        assert read_certificates(path) == [certificate]
    for data in (b"", text[:-90].encode(), text.replace("MII", "MI").encode(), b"0\x82" + bytes(5 << 20)):
        path.write_bytes(data)
        with pytest.raises(InputError, match=r"saved\.pem: "):
            read_certificates(path)


@pytest.mark.parametrize(
    ("security", "message"),
    [
        ({}, "unless you give certificate_authority"),
        ({"server_certificate": "s", "certificate_authority": "a"}, "cannot be combined"),
        ({"server_certificate": "s", "user": "heating"}, "needs password_file"),
        ({"server_certificate": "s", "user_certificate": "u"}, "needs user_private_key"),
        ({"server_certificate": "s", "password": "secret"}, "did you mean 'password_file'"),
        ({"server_certificate": "s", "policy": "Basic128Rsa15"}, "Basic256Sha256"),
    ],
)
def test_an_incomplete_section_is_refused(security, message):
    section = {"certificate": "c", "private_key": "k", **security}
    with pytest.raises(ValidationError, match=message):
        OpcUa(endpoint="opc.tcp://127.0.0.1:4840", security=section)


def test_a_plain_link_beyond_loopback_needs_the_opt_in():
    with pytest.raises(ValidationError, match="allow_unencrypted"):
        OpcUa(endpoint="opc.tcp://plc.invalid:4840")
    assert certificate_expiry(OpcUa(endpoint="opc.tcp://plc.invalid:4840", allow_unencrypted=True)) is None


@pytest.fixture
def site_file(plc, nest, tmp_path):
    security = {"certificate": "own.der", "private_key": "own-key.pem", "server_certificate": "plc.der"}
    site = nest.changed({"name": "Haus/Süd 1", "opcua": plc.section() | {"security": security}})
    (path := tmp_path / "site.yaml").write_text(yaml.safe_dump(site.as_document()))
    return path


def test_the_command_makes_a_certificate_once_and_renews_it_on_the_same_key(ehubd, site_file, tmp_path):
    status, out, _ = ehubd("certificate", site_file, "--days", 10, "--json")
    first, key = json.loads(out), (tmp_path / "own-key.pem").read_bytes()
    assert status == 0
    assert first["application_uri"].endswith(":ehubd:Haus%2FS%C3%BCd%201")
    assert datetime.fromisoformat(first["expires"]) - datetime.now(UTC) > timedelta(days=9.9)
    assert (tmp_path / "own-key.pem").stat().st_mode & 0o077 == 0
    assert first["sha256"] in ehubd("certificate", site_file)[1]
    assert first["sha256"] not in ehubd("certificate", site_file, "--renew")[1]
    old, new = (read_certificates(tmp_path / name)[0] for name in ("own.der.1", "own.der"))
    assert fingerprints(old)["sha256"] == first["sha256"]
    assert new.public_key() == old.public_key()
    assert (tmp_path / "own-key.pem").read_bytes() == key


def test_the_command_pins_only_a_certificate_whose_fingerprint_was_given(ehubd, plc, site_file, tmp_path):
    real = read_certificates(plc.folder / "server.pem")[0]
    thumbprint = fingerprints(real)["sha1"]
    assert thumbprint in ehubd("certificate", site_file, "--pin")[1]
    assert ehubd("certificate", site_file, "--pin", "0" * 64)[0] == 1
    assert ehubd("certificate", site_file, "--pin", "yes")[0] == 2
    assert not (tmp_path / "plc.der").exists()
    assert ehubd("certificate", site_file, "--pin", bytes.fromhex(thumbprint).hex(":").upper())[0] == 0
    assert read_certificates(tmp_path / "plc.der") == [real]


def test_the_command_needs_a_security_section(ehubd):
    status, _, error = ehubd("certificate", "nest")
    assert (status, "opcua.security" in error) == (2, True)


def test_browse_logs_in_and_lists_another_makers_nodes(plc, ehubd, tmp_path):
    (path := tmp_path / "server.yaml").write_text(json.dumps({"opcua": plc.section()}))
    written = len(plc.events())
    status, out, _ = ehubd("browse", path, "--filter", "Gateway", "--json")
    nodes = {node["node"]: node for node in json.loads(out)["nodes"]}
    assert (status, len(nodes), len(plc.events())) == (0, 67, written)
    assert [nodes[TANK][key] for key in ("value", "type", "access")] == [29, "Float", "read"]
