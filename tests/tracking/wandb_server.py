"""A stand-in for the W&B server on loopback, which can be told to stall or to refuse."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

KEY = "0123456789" * 4


class WandbServer(ThreadingHTTPServer):
    """`trouble` is None, "stall" or "refuse". As a proxy, it records who tried to go where."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.trouble = None
        self.requests = []
        self.history = {}
        self.artifacts = []
        self.exit_codes = []
        self.stopped = False  # whether Stop was pressed
        self.run_started = threading.Event()
        self.closing = threading.Event()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """Clients hang up on a stalled server."""

    @property
    def rounds(self):
        return [row["round"] for _, row in sorted(self.history.items()) if "round" in row]

    def answer(self, path, request):
        if path.endswith("/file_stream"):
            chunk = request.get("files", {}).get("wandb-history.jsonl", {})
            self.history |= enumerate(
                map(json.loads, chunk.get("content", [])), chunk.get("offset", 0)
            )
            self.exit_codes += [request.get("exitcode", 0)] if request.get("complete") else []
            return {"stopped": self.stopped}
        if "RunResumeStatus" in request.get("query", "") and self.history:
            run = {
                "id": "stored",
                "name": request["variables"]["name"],
                "historyLineCount": len(self.history),
                "historyTail": json.dumps([json.dumps(self.history[max(self.history)])]),
                "eventsLineCount": 0,
                "eventsTail": "[]",
                "logLineCount": 0,
                "summaryMetrics": "{}",
                "config": "{}",
                "wandbConfig": '{"t": 1}',
            }
            return {"data": {"model": {"bucket": run}}}
        if "query Viewer" in request.get("query", ""):
            return {"data": {"viewer": {"id": "stored", "entity": "team", "username": "user"}}}
        if "query ArtifactType" in request.get("query", ""):
            return {"data": {"project": None}}
        if "upsertBucket" in request.get("query", ""):
            self.run_started.set()
            given = request["variables"]
            project = {"name": given["project"], "entity": {"name": "team"}}
            run = {"id": "stored", "name": given["name"], "project": project}
            return {"data": {"upsertBucket": {"bucket": run}}}
        if "createRunFiles" in request.get("query", ""):
            files = [{"name": n, "uploadUrl": self.url} for n in request["variables"]["files"]]
            return {"data": {"createRunFiles": {"files": files, "uploadHeaders": []}}}
        if "createArtifact(" in request.get("query", ""):
            self.artifacts.append(request["variables"]["input"]["artifactCollectionName"])
            known = {"id": "stored", "state": "COMMITTED", "artifactSequence": {}}
            return {"data": {"createArtifact": {"artifact": known}}}
        return {"data": {}}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((self.path, body))
        if self.server.trouble == "stall":
            self.server.closing.wait()
        elif self.server.trouble == "refuse" or self.command == "CONNECT":
            self.send_error(403)
        else:
            request = json.loads(body) if self.command == "POST" else {}
            answer = json.dumps(self.server.answer(self.path, request)).encode()
            self.send_response(200)
            self.send_header("Content-Length", str(len(answer)))
            self.end_headers()
            self.wfile.write(answer)

    do_GET = do_PUT = do_CONNECT = do_POST

    def log_message(self, *_):
        """Keep the test output clean."""
