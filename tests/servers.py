"""Servers on loopback that note each request, and fail when told to."""

import json
import os
import threading
import uuid
from contextlib import contextmanager

import fsspec
from werkzeug import Request, Response
from werkzeug.exceptions import NotFound
from werkzeug.serving import WSGIRequestHandler, make_server

KEY, SECRET = "dummy-access-key", "dummy/secret-key"


def environment(endpoint):
    """Dummy keys, one endpoint, and no search for credentials in files or instance metadata."""
    return {
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_MAX_ATTEMPTS": "1",
        "STORAGE_EMULATOR_HOST": endpoint,
        "FSSPEC_GS_TOKEN": "anon",
        "FSSPEC_GCS_TOKEN": "anon",
        "NO_GCE_CHECK": "true",
        # Otherwise gcsfs asks for each bucket's type over gRPC.
        "GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT": "false",
        "no_proxy": "127.0.0.1",
    }


class Server:
    """`intercept` sees each request first, and may answer in the application's place."""

    def __init__(self, application):
        self.application, self.url = application, None
        self.requests, self.intercept = [], None

    def __call__(self, environ, start_response):
        request = Request(environ)
        self.requests.append((request.method, request.path))
        answer = self.intercept and self.intercept(request)
        return (answer or self.application)(environ, start_response)

    def asked(self):
        """The requests since this was last called."""
        asked, self.requests = self.requests, []
        return asked


class _Silent(WSGIRequestHandler):
    def log(self, *_):
        pass


@contextmanager
def serving(application):
    server = Server(application)
    listener = make_server("127.0.0.1", 0, server, threaded=True, request_handler=_Silent)
    server.url = f"http://127.0.0.1:{listener.port}"
    thread = threading.Thread(target=listener.serve_forever, args=(0.01,), daemon=True)
    thread.start()
    try:
        yield server
    finally:
        listener.shutdown()
        thread.join()


def s3_application():
    from moto.server import create_backend_app

    application, turn = create_backend_app("s3"), threading.Lock()

    # moto's backend is not safe under threads.
    @Request.application
    def one_at_a_time(request):
        with turn:
            return Response.from_app(application, request.environ, buffered=True)

    return one_at_a_time


def s3_error(code="AccessDenied", status=403, message="Access Denied"):
    body = f"<Error><Code>{code}</Code><Message>{message}</Message></Error>"
    return Response(body, status, content_type="application/xml")


class Bucket:
    def __init__(self, server):
        server.intercept = None
        self.server, self.name = server, uuid.uuid4().hex
        self.url = f"s3://{self.name}"
        self.options = {"endpoint_url": server.url, "key": KEY, "secret": SECRET}
        self.system = fsspec.filesystem("s3", **self.options)
        self.system.mkdir(self.name)

    def files(self, folder):
        """The content of each object in a folder, straight from the server's memory."""
        objects = self._backend().get_bucket(self.name).keys
        inside = [key for key in objects if key.startswith(f"{folder}/")]
        return {key.removeprefix(f"{folder}/"): objects[key].value for key in inside}

    def put(self, folder, files):
        for key, content in files.items():
            self._backend().put_object(self.name, f"{folder}/{key}", content)

    def _backend(self):
        from moto.core import DEFAULT_ACCOUNT_ID
        from moto.s3.models import s3_backends

        return s3_backends[DEFAULT_ACCOUNT_ID]["aws"]


def files_of(folder):
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _in_ranges(content, request):
    response = Response(content, content_type="application/octet-stream")
    return response.make_conditional(request, True, len(content))


def file_application(folder):
    @Request.application
    def application(request):
        if request.method not in ("GET", "HEAD"):
            return Response(status=405)
        file = folder / request.path.lstrip("/")
        if not file.is_file():
            raise NotFound
        return _in_ranges(file.read_bytes(), request)

    return application


def gcs_application():
    """As much of Google Cloud Storage's JSON API as gcsfs needs for small objects."""
    objects = {}

    def described(name):
        return {"kind": "storage#object", "name": name, "size": str(len(objects[name]))}

    def listed(prefix, delimiter):
        names = [name for name in sorted(objects) if name.startswith(prefix)]
        deeper = [name for name in names if delimiter and delimiter in name[len(prefix) :]]
        return {
            "kind": "storage#objects",
            "items": [described(name) for name in names if name not in deeper],
            "prefixes": sorted({name[: name.index("/", len(prefix)) + 1] for name in deeper}),
        }

    def uploaded(body):
        boundary = body.partition(b"\n")[0]
        parts = body.removesuffix(b"\n" + boundary + b"--").split(b"\n" + boundary, 1)
        description, content = (part.partition(b"\n\n")[2] for part in parts)
        name = json.loads(description)["name"]
        objects[name] = content
        return described(name)

    @Request.application
    def application(request):
        name = request.path.partition("/o/")[2]
        if request.method == "POST":
            answer = uploaded(request.get_data())
        elif not name:
            answer = listed(request.args.get("prefix", ""), request.args.get("delimiter"))
        elif name not in objects:
            raise NotFound
        elif request.method == "DELETE":
            del objects[name]
            return Response(status=204)
        elif request.args.get("alt") == "media":
            return _in_ranges(objects[name], request)
        else:
            answer = described(name)
        return Response(json.dumps(answer), content_type="application/json")

    return application
