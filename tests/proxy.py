"""A proxy on loopback in front of an S3 server, which counts requests and can spoil them."""

import contextlib
import http.client
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

FAULTS = "dropped", "reply dropped", "delayed", 500, 502, 503


class Proxy(ThreadingHTTPServer):
    """`fault(method, path)` gives one of FAULTS or None. `latency` is added to every request."""

    request_queue_size = 128

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.target, self.url = port, f"http://127.0.0.1:{self.server_port}"
        self.fault, self.latency = lambda method, path: None, 0.0
        self.lock, self.open = threading.Lock(), 0
        self.reset()
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def reset(self):
        self.requests, self.most_at_once = [], 0

    def handle_error(self, request, address):
        """Clients are killed in mid-request."""

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def log_message(self, *_):
        pass

    def _forward(self, body):
        headers = {name: value for name, value in self.headers.items() if name != "Expect"}
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.server.target)) as s3:
            s3.request(self.command, self.path, body, headers)
            reply = s3.getresponse()
            return reply.status, reply.getheaders(), reply.read()

    def _handle(self):
        proxy, length = self.server, int(self.headers.get("Content-Length", 0))
        if len(body := self.rfile.read(length)) < length:
            return
        with proxy.lock:
            proxy.requests.append((self.command, self.path))
            fault, proxy.open = proxy.fault(self.command, self.path), proxy.open + 1
            proxy.most_at_once = max(proxy.most_at_once, proxy.open)
        time.sleep(proxy.latency + 2 * (fault == "delayed"))
        with proxy.lock:
            proxy.open -= 1
        if isinstance(fault, int):
            status, headers, data = fault, [], b""
        elif fault != "dropped":
            status, headers, data = self._forward(body)
        if fault in ("dropped", "reply dropped"):
            self.close_connection = True
            return
        self.send_response_only(status)
        length = dict(headers).get("Content-Length", 0) if self.command == "HEAD" else len(data)
        for name, value in headers:
            if name.lower() not in ("content-length", "transfer-encoding", "connection"):
                self.send_header(name, value)
        self.send_header("Content-Length", str(length))
        self.end_headers()
        self.wfile.write(data)

    do_GET = do_PUT = do_POST = do_HEAD = do_DELETE = _handle
