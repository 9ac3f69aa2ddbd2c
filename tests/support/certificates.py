"""Certificates for the tests of TLS."""

import subprocess


def self_signed(folder, name, address=None):
    """Write NAME.pem, which is its own authority, and NAME.key. Return the two paths."""
    cert, key = folder / f"{name}.pem", folder / f"{name}.key"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1"
    options = ["-subj", f"/CN={name}", "-out", cert, "-keyout", key]
    if address:
        options += ["-addext", f"subjectAltName=IP:{address}"]
    subprocess.run([*command.split(), *options], check=True, capture_output=True)
    return cert, key
