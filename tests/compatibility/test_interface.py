"""Whatever was written against a release still works, and these tests notice when it would not."""

import ast
import shutil
from contextlib import closing

import pytest

from tasks.released import MOVED
from tests.compatibility.interface import breaks, declared, interface_of, recorded, released_names
from tests.compatibility.observed import Script
from tests.compatibility.routes import routes
from tests.harness import ROOT, Site

PACKAGES = ("models", "tasks", "worker")


@pytest.fixture
def empty_site(servers, tmp_path):
    with closing(Site(servers, tmp_path, template="template0")) as site:
        yield site


def test_every_released_interface_is_kept(empty_site):
    current = interface_of(empty_site, released_names())
    assert "1.0.0" in recorded()
    found = [
        f"since {version}, {each}"
        for version, released in recorded().items()
        for each in breaks(released, current)
    ]
    assert not found, "\n".join(found)


def test_a_copy_without_a_flag_a_json_field_and_an_old_path_is_caught(empty_site):
    copy = empty_site.folder / "copy"
    for package in PACKAGES:
        shutil.copytree(ROOT / package, copy / package)
    changes = {
        "worker/cli/**/*.py": ('"--skip-invalid"', '"--lenient"'),
        "worker/**/*.py": ('"previousRevision"', '"before"'),
        "tasks/released.py": ('"tasks.clients"', '"tasks.customers"'),
    }
    for pattern, (old, new) in changes.items():
        for file in copy.glob(pattern):
            if old in (source := file.read_text()):
                file.write_text(source.replace(old, new))
    empty_site.environment["PYTHONPATH"] = str(copy)
    (script := Script(empty_site)).run("migrate")

    found = breaks(recorded()["1.0.0"], declared(empty_site, released_names()) | script.interface)

    assert {
        "command fundsweep import: --skip-invalid is gone",
        "json of `migrate` with exit status 0: $: previousRevision is gone",
        "python tasks.clients:create_client is gone",
    } <= set(found)
    assert "python tasks.caller:Caller is gone" not in found


@pytest.mark.parametrize(
    ("then", "now", "found"),
    [
        ({"a": "required"}, {"a": "default 1", "b": "default 2"}, []),
        ({"a": "choice x"}, {"a": "choice x; choice y"}, []),
        ({}, {"b": "required"}, ["f: b is now required"]),
        ({"a": "default 1"}, {"a": "required"}, ["f: a is now required"]),
        ({"a": "default 1"}, {"a": "default 2"}, ["f: a no longer has default 1"]),
        ({"a": "position 0"}, {"a": "position 1"}, ["f: a no longer has position 0"]),
    ],
)
def test_only_what_an_old_caller_would_notice_is_a_break(then, now, found):
    assert breaks({"f": then}, {"f": now, "g": {"new": "required"}}) == found


def test_a_request_may_not_need_more_nor_a_reply_promise_less():
    def route(*required):
        fields = {"properties": {"a": {}, "b": {}}, "required": required}
        content = {"content": {"json": {"schema": {"items": {"$ref": "#/Fields"}}}}}
        post = {"requestBody": content, "responses": {"200": content}}
        document = {"paths": {"/": {"post": post}}, "components": {"schemas": {"Fields": fields}}}
        return routes(document)

    assert breaks(route("a"), route("b")) == [
        "route POST / body: $[]: b is now required",
        "route POST / reply 200: $[]: a no longer has always",
    ]


def old_imports(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names if each.name in MOVED)
        elif isinstance(node, ast.ImportFrom):
            paths = [node.module, *(f"{node.module}.{each.name}" for each in node.names)]
            yield from (path for path in paths if path in MOVED)


def test_our_own_code_and_tests_use_no_old_path():
    every_form = "import tasks.hold\nfrom tasks import sweep, tick\nfrom tasks.caller import Caller"
    assert list(old_imports(every_form)) == ["tasks.hold", "tasks.sweep", "tasks.caller"]
    folders = (*PACKAGES, "tests", "benchmarks")
    files = [file for folder in folders for file in (ROOT / folder).rglob("*.py")]
    assert [(file, path) for file in files for path in old_imports(file.read_text())] == []
