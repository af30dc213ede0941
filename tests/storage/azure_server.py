"""A stand-in on loopback for Azure Blob Storage without a hierarchical namespace."""

import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

DATE = "Mon, 01 Jan 2024 00:00:00 GMT"
HEADERS = {
    "Content-Type": "application/octet-stream",
    "Accept-Ranges": "bytes",
    "x-ms-request-id": "1",
    "x-ms-version": "2024-08-04",
    "x-ms-lease-state": "available",
    "x-ms-lease-status": "unlocked",
    "x-ms-has-immutability-policy": "false",
    "x-ms-has-legal-hold": "false",
    "ETag": '"1"',
    "Last-Modified": DATE,
    "x-ms-creation-time": DATE,
    "x-ms-blob-type": "BlockBlob",
    "x-ms-server-encrypted": "true",
    "x-ms-request-server-encrypted": "true",
}
LISTED_BLOB = (
    "<Blob><Name>{}</Name><Properties><Content-Length>{}</Content-Length>"
    f"<Last-Modified>{DATE}</Last-Modified></Properties></Blob>"
)


class AzureServer(ThreadingHTTPServer):
    """One container. `states` has a copy of `blobs` for each change that was made to them."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        options = "enable_tls=false&credential_kind=anonymous"
        self.uri = f"abfs://account@127.0.0.1:{self.server_port}/container/run?{options}"
        self.blobs, self.blocks, self.states = {}, {}, []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def put(self, name, query, body):
        if name.endswith("/"):  # pyarrow's marker for a folder
            return
        if query.get("comp") == "block":
            self.blocks[name, query["blockid"]] = body
            return
        if query.get("comp") == "blocklist":
            blocks = re.findall("<Latest>(.*?)</Latest>", body.decode())
            body = b"".join(self.blocks.pop((name, block)) for block in blocks)
        self.blobs[name] = body
        self.states.append(dict(self.blobs))

    def listing(self, prefix):
        entries = set()
        for name, content in list(self.blobs.items()):
            if name.startswith(prefix):
                first, slash, _ = name.removeprefix(prefix).partition("/")
                folder = f"<BlobPrefix><Name>{prefix}{first}/</Name></BlobPrefix>"
                entries.add(folder if slash else LISTED_BLOB.format(name, len(content)))
        blobs = "".join(sorted(entries))
        return f"<EnumerationResults><Blobs>{blobs}</Blobs></EnumerationResults>".encode()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        name = unquote(url.path).removeprefix("/account/container").lstrip("/")
        query = dict(parse_qsl(url.query))
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if "action" in query or "resource" in query or "x-ms-rename-source" in self.headers:
            self.answer(400, **{"x-ms-error-code": "HierarchicalNamespaceNotEnabled"})
        elif query.get("comp") == "list":
            self.answer(200, server.listing(query.get("prefix", "")))
        elif not name:  # the container itself
            self.answer(200)
        elif query.get("comp") == "lease" and name in server.blobs:  # pyarrow leases to delete
            status = 201 if self.headers["x-ms-lease-action"] == "acquire" else 200
            self.answer(status, **{"x-ms-lease-id": "1"})
        elif self.command == "PUT" and query.get("comp") != "lease":
            server.put(name, query, body)
            self.answer(201)
        elif name not in server.blobs:
            self.answer(404, **{"x-ms-error-code": "BlobNotFound"})
        elif self.command == "DELETE":
            del server.blobs[name]
            server.states.append(dict(server.blobs))
            self.answer(202)
        elif self.command == "HEAD":
            self.answer(200, server.blobs[name])
        else:  # pyarrow asks for the range of the whole blob
            size = len(server.blobs[name])
            self.answer(206, server.blobs[name], **{"Content-Range": f"bytes 0-{size - 1}/{size}"})

    do_HEAD = do_PUT = do_DELETE = do_GET

    def answer(self, status, body=b"", **headers):
        self.send_response(status)
        for name, value in (HEADERS | headers | {"Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def log_message(self, *_):
        """Keep the test output clean."""
