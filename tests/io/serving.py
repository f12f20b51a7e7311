"""A web server on the loopback address, which can be told to misbehave."""

import contextlib
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path, _, query = self.path.partition("?")
        server, key = self.server, unquote(path).lstrip("/")
        server.asked.append(key)
        server.credentials.add((self.headers.get("Authorization"), query))
        file, fault = server.folder / key, server.fault(key)
        if isinstance(fault, int) or not file.is_file():
            self.send_error(fault if isinstance(fault, int) else server.absent)
            return
        if fault == "hang up":
            return
        content = file.read_bytes()
        wanted = server.has_ranges and re.fullmatch(
            r"bytes=(\d*)-(\d*)", self.headers["Range"] or ""
        )
        if wanted:
            first, last = wanted.groups()
            content = content[int(first) : int(last) + 1] if first else content[-int(last) :]
        self.send_response(206 if wanted else 200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[: len(content) // 2] if fault == "cut off" else content)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving(folder):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler, bind_and_activate=False)
    server.request_queue_size = 64
    server.server_bind()
    server.server_activate()
    server.folder, server.asked, server.credentials = folder, [], set()
    server.fault, server.absent, server.has_ranges = lambda key: None, 404, True
    server.url = f"http://127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    with server:
        yield server
        server.shutdown()
