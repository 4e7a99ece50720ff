"""Serves S3 on a free port of 127.0.0.1, with one bucket, "test". Prints the endpoint."""

import logging
import threading

from moto.server import create_backend_app
from werkzeug.serving import make_server

app = create_backend_app("s3")
one_at_a_time = threading.Lock()


def serve(environ, start_response):
    # In S3 a conditional put is atomic, and SlateDB relies on that. In moto it is not.
    with one_at_a_time:
        return list(app(environ, start_response))


logging.getLogger("werkzeug").setLevel(logging.ERROR)
server = make_server("127.0.0.1", 0, serve, threaded=True)
endpoint = f"http://127.0.0.1:{server.port}"
assert app.test_client().put("/test", base_url=endpoint).status_code == 200
print(endpoint, flush=True)
server.serve_forever()
