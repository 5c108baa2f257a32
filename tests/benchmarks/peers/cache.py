"""Keeps runs, which take hours for some peers, in a git-ignored folder: one small file a run."""

import ast
import functools
import json
import zlib
from pathlib import Path

from . import measure
from .suites import SUITES

FOLDER = Path(__file__).parent / ".peer_cache"


@functools.cache
def own_key(name="auto"):
    """A key that changes with the code of the plugins, so that no run of `auto` goes stale."""
    import hybridplug_plugins

    files = sorted(Path(hybridplug_plugins.__file__).parent.rglob("*.py"))
    code = "".join(ast.dump(ast.parse(file.read_bytes())) for file in files)
    return f"{name}-{zlib.crc32(code.encode()):08x}"


def runs(key, solver, suite, dim, instances):
    """{(function, instance): hits}. Without a solver, only the instances that are wholly stored."""
    functions, make_case = SUITES[suite]
    found = {}
    for instance in instances:
        paths = {f: FOLDER / key / f"{suite}-{f}-{dim}d-{instance}.json" for f in functions}
        if solver is None and not all(path.exists() for path in paths.values()):
            continue
        for function, path in paths.items():
            if not path.exists():
                seed = zlib.crc32(f"{suite} {function} {dim} {instance}".encode())
                hits = measure.run(solver, make_case(function, dim, instance), seed)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.with_suffix(".part").write_text(json.dumps(hits))
                path.with_suffix(".part").replace(path)
            found[function, instance] = json.loads(path.read_text())
    return found
