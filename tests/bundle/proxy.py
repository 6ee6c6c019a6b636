"""Passes requests from port 9000 to the S3 server on loopback, lists them, and fails as the file `fault` says."""

import http.client
import http.server
import itertools
import os
import pathlib
import threading
import time

COUNT = itertools.count()
ELSEWHERE = "127.0.0.1:9001"


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    lost_last_head = False

    def serve(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault, turn = pathlib.Path("fault").read_text().strip(), next(COUNT)
        # One write, or the lines of two threads would mix.
        os.write(1, f"{self.command} {self.path} {len(body)}\n".encode())
        if self.headers["Host"] == ELSEWHERE:
            pathlib.Path("followed").touch()
            self.reply(200, {}, b"")
        elif fault == "redirect":
            self.reply(307, {"Location": f"http://{ELSEWHERE}{self.path}"}, b"")
        elif fault == "down":
            self.close_connection = True
        elif fault == "silent":
            time.sleep(600)
        elif fault == "throttled" or (fault == "flaky" and turn % 7 == 0):
            self.reply(503, {}, b"<Error><Code>SlowDown</Code></Error>")
        elif fault == "echo":
            self.reply(
                400, {}, f"<Error><Code>Odd</Code>{self.headers}</Error>".encode()
            )
        elif fault == "locked" and "versionId=" in self.path:
            self.reply(403, {}, b"<Error><Code>AccessDenied</Code></Error>")
        elif fault == "undeletable" and self.command in ("DELETE", "POST"):
            self.reply(403, {}, b"<Error><Code>AccessDenied</Code></Error>")
        else:
            self.forward(body, fault, turn)

    def forward(self, body: bytes, fault: str, turn: int) -> None:
        server = http.client.HTTPConnection("127.0.0.1", 8333)
        server.request(self.command, self.path, body, dict(self.headers))
        answer = server.getresponse()
        content = answer.read()
        server.close()
        is_lost = self.command == "PUT" and turn % 7 == 3
        if self.command == "PUT" and self.path.endswith("/head"):
            is_lost = Handler.lost_last_head = (
                answer.status == 200 and not Handler.lost_last_head
            )
        if fault == "flaky" and is_lost:
            self.close_connection = True
        elif fault == "unconditional" and answer.status == 412:
            self.reply(200, {"ETag": f'"{turn}"'}, b"")
        else:
            self.reply(answer.status, dict(answer.getheaders()), content)

    def reply(self, status: int, headers: dict[str, str], content: bytes) -> None:
        self.send_response_only(status)
        for name, value in headers.items():
            if name.lower() not in (
                "content-length",
                "transfer-encoding",
                "connection",
            ):
                self.send_header(name, value)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_PUT = do_POST = do_DELETE = serve


class Server(http.server.ThreadingHTTPServer):
    request_queue_size = 128


threading.Thread(target=Server(("127.0.0.1", 9001), Handler).serve_forever).start()
Server(("127.0.0.1", 9000), Handler).serve_forever()
