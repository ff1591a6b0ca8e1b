"""A proxy on loopback that ends TLS, as one in front of the service would."""

import contextlib
import select
import socket
import socketserver
import ssl
import subprocess
import threading


class _Relay(socketserver.BaseRequestHandler):
    def handle(self):
        with (
            contextlib.suppress(OSError),
            socket.create_connection(self.server.target) as service,
            self.server.tls.wrap_socket(self.request, server_side=True) as client,
        ):
            is_lost = False
            while True:
                source = client if client.pending() else select.select([client, service], [], [])[0][0]
                if not (data := source.recv(65536)) or (source is service and is_lost):
                    return
                is_lost |= source is client and data.startswith(self.server.loses_answers_to)
                (service if source is client else client).sendall(data)


@contextlib.contextmanager
def tls_proxy(port, folder):
    """Set its `loses_answers_to` to some methods, and it hangs up once the service has answered those."""
    key, certificate = folder / "key.pem", folder / "certificate.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=127.0.0.1"
    subprocess.run(
        ["openssl", *request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Relay) as proxy:
        proxy.daemon_threads, proxy.target, proxy.loses_answers_to = True, ("127.0.0.1", port), ()
        proxy.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        proxy.tls.load_cert_chain(certificate, key)
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
