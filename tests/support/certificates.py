import subprocess


def self_signed(folder):
    """Write broker.key and broker.crt for 127.0.0.1, and give the certificate's path."""
    request = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test "
        "-addext subjectAltName=IP:127.0.0.1 -keyout broker.key -out broker.crt"
    )
    subprocess.run(request.split(), cwd=folder, check=True, capture_output=True)
    return folder / "broker.crt"
