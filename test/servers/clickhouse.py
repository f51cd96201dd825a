"""Serves the embedded ClickHouse engine over the part of ClickHouse's HTTP interface that Weir uses.

Parsing, tables, deduplication and error codes are the engine's own. The login and the statuses are ours.
Usage: clickhouse.py PORT USER:PASSWORD
"""

import base64
import gzip
import http.server
import re
import sys
import threading
import urllib.parse

import chdb.session

PORT = int(sys.argv[1])
AUTHORIZATION = "Basic " + base64.b64encode(sys.argv[2].encode()).decode()
WRONG_LOGIN = "Code: 516. DB::Exception: Authentication failed: password is incorrect. (AUTHENTICATION_FAILED)"

session = chdb.session.Session("tables")
one_at_a_time = threading.Lock()


def literal(text):
    return "'" + text.replace("\\", "\\\\").replace("'", "\\'") + "'"


def run(statement, parameters):
    output_format = parameters.pop("default_format", "TabSeparated")
    parameters.pop("wait_end_of_query", None)
    with one_at_a_time:
        try:
            for name, value in parameters.items():
                session.query(f"SET {name} = {literal(value)}")
            return session.query(statement, output_format).bytes()
        finally:
            for name in parameters:
                session.query(f"SET {name} = DEFAULT")


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        length = int(self.headers["Content-Length"])
        data = self.rfile.read(length)
        if len(data) < length:
            self.close_connection = True
            return
        if self.headers["Content-Encoding"] == "gzip":
            data = gzip.decompress(data)
        parameters = dict(urllib.parse.parse_qsl(self.path.partition("?")[2]))
        statement = "\n".join(filter(None, [parameters.pop("query", ""), data.decode()]))
        try:
            if self.headers["Authorization"] != AUTHORIZATION:
                raise PermissionError(WRONG_LOGIN)
            output = run(statement, parameters)
        except Exception as error:
            code = re.search(r"Code: (\d+)", str(error))
            status = 403 if isinstance(error, PermissionError) else 500
            self.answer(status, str(error).encode(), {"X-ClickHouse-Exception-Code": code[1] if code else "1002"})
        else:
            self.answer(200, output, {})

    def answer(self, status, body, headers):
        self.send_response_only(status)
        for name, value in {**headers, "Content-Length": len(body)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


http.server.ThreadingHTTPServer(("127.0.0.1", PORT), Handler).serve_forever()
