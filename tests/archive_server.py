"""A web server on loopback that lists and serves a folder as Apache does, and fails on request."""

import contextlib
import html
import re
import threading
from collections import defaultdict
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote, unquote

PREFIX = "/FTP/ixpe/data/obs"


class Archive(ThreadingHTTPServer):
    """``faults[name]`` go to that name's GETs in turn: a status, "drop", "stall" or "flip"."""

    def __init__(self, root):
        super().__init__(("127.0.0.1", 0), Handler)
        self.root = Path(root)
        self.faults = defaultdict(list)
        self.extra_links = []
        self.takes_range = self.takes_head = self.gives_dates = True
        self.sent = []  # (name, first byte) of each file's GET
        self.released = threading.Event()
        self.url = f"http://127.0.0.1:{self.server_port}{PREFIX}"

    def handle_error(self, request, client_address):
        """A client that hangs up is no news."""


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *words):
        pass

    def do_HEAD(self):
        if self.server.takes_head:
            self.answer(None)
        else:
            self.send_error(501)

    def do_GET(self):
        faults = self.server.faults[Path(self.path).name]
        self.answer(faults.pop(0) if faults else None)

    def answer(self, fault):
        path = self.server.root / unquote(self.path).removeprefix(PREFIX).lstrip("/")
        if isinstance(fault, int) or not path.exists():
            self.send_error(fault or 404)
        elif path.is_dir():
            self.send_index(path)
        else:
            self.send_file(path, fault)

    def send_index(self, folder):
        names = [quote(path.name) + "/" * path.is_dir() for path in sorted(folder.iterdir())]
        links = ["?C=N;O=D", str(Path(self.path).parent) + "/", *names, *self.server.extra_links]
        rows = "".join(f'<a href="{html.escape(link)}">{link[:20]}..&gt;</a>\n' for link in links)
        page = f"<html><h1>Index of {self.path}</h1><pre>{rows}</pre></html>".encode()
        self.send_response(200)
        self.send_header("Content-Length", len(page))
        self.end_headers()
        self.wfile.write(page)

    def send_file(self, path, fault):
        size = path.stat().st_size
        asked = re.fullmatch(r"bytes=(\d+)-", self.headers.get("Range", ""))
        start = int(asked[1]) if asked and self.server.takes_range else 0
        if start >= size > 0:
            self.send_error(416)
            return
        self.send_response(206 if start else 200)
        if start:
            self.send_header("Content-Range", f"bytes {start}-{size - 1}/{size}")
        if self.server.gives_dates:
            self.send_header("Last-Modified", formatdate(path.stat().st_mtime, usegmt=True))
        if path.suffix == ".gz":
            self.send_header("Content-Encoding", "gzip")
        self.send_header("Content-Length", size - start)
        self.end_headers()
        if self.command == "HEAD":
            return
        self.server.sent.append((path.name, start))
        with path.open("rb") as stream:
            stream.seek(start)
            if fault is None:
                while chunk := stream.read(1 << 20):
                    self.wfile.write(chunk)
                return
            body = bytearray(stream.read())
        if fault == "flip":
            body[len(body) // 2] ^= 0xFF
        self.wfile.write(body if fault == "flip" else body[: len(body) // 2])
        if fault == "stall":
            self.server.released.wait(5)
        self.close_connection = True


@contextlib.contextmanager
def serving(root):
    with Archive(root) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.released.set()
            server.shutdown()
