"""The key with which one job's dask processes know each other."""

from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Security

# dask's own certificate is valid from this second, and so is refused by a host whose clock lags.
# The key ends with the job, so a long validity costs nothing.
_VALID_EITHER_WAY = timedelta(days=3650)
_NAME = "parrel-job"


def job_security() -> Security:
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, _NAME)])
    unsigned = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - _VALID_EITHER_WAY,
        not_valid_after=now + _VALID_EITHER_WAY,
    ).add_extension(x509.SubjectAlternativeName([x509.DNSName(_NAME)]), critical=False)
    pem = serialization.Encoding.PEM
    certificate = unsigned.sign(key, hashes.SHA256()).public_bytes(pem).decode()
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()).decode()
    parts = {"cert": certificate, "key": secret}
    roles = {f"tls_{role}_{part}": parts[part] for role in ("scheduler", "worker", "client") for part in parts}
    return Security(require_encryption=True, tls_ca_file=certificate, **roles)
