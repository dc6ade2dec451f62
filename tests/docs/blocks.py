"""What is done with each kind of fenced block. docs/contributing.md has the rule for authors."""

import json
import shlex
from pathlib import Path

from manual import ROOT, Mistake
from session import Session

# Blocks that other tests read from their pages and run.
ELSEWHERE = {("python.md", "python"), ("install.md", "ini")}

BUILD = "cc -Wall -Werror -o {0} {0}.c $(pkg-config --cflags --libs {1})"


def check_excerpt(text, source):
    def flush_left(lines):
        return "".join("\n" + line.strip() for line in lines.splitlines()) + "\n"

    if not source.startswith("examples/") or not (ROOT / source).is_file():
        raise Mistake(f"{source} is no file in examples/")
    for piece in text.split("/* … */\n"):
        if flush_left(piece) not in flush_left((ROOT / source).read_text()):
            raise Mistake(f"{source} does not have these lines:\n{piece}")


def check_c(page, session, text, name):
    if name is None:
        if "main(" not in text:
            raise Mistake("make it a whole program, or name the example that it is taken from")
        actors = any(f"<cluster/{word}.h>" in text for word in ("actor", "supervisor", "grain"))
        session.save("program.c", text)
        session.expect(BUILD.format("program", "libcluster-actor" if actors else "libcluster"))
        session.expect("./program", ["…"])
        return

    session.save(Path(name).name, text)
    if "/" in name:
        check_excerpt(text, name)
    elif not any(fence.info == "console" and name in fence.content for fence in page.fences()):
        raise Mistake(f"no console block builds {name}")


def check_yaml(page, session, text, name):
    name = name or "document.yaml"
    session.save(name, text)
    session.expect(f"clusterctl check {shlex.quote(name)}", ["…"])


def check_json(page, session, text, name):
    try:
        json.loads(text)
    except ValueError as error:
        raise Mistake(error) from None


CHECKS = {
    "c": check_c,
    "console": lambda page, session, text, name: session.replay(text),
    "json": check_json,
    "text": lambda page, session, text, name: None,
    "yaml": check_yaml,
}


def check_page(page, home, environment):
    """Goes through the blocks in order, in one folder and one shell."""
    before = Path(__file__).parent / "before" / f"{page.path.stem}.sh"

    with Session(home, environment) as session:
        if before.exists():
            session.save("../before.sh", before.read_text())
            session.expect("source ../before.sh", ["…"])
        for fence in page.fences():
            language, name, *_ = fence.info.split() + [None, None]
            try:
                if language in CHECKS:
                    CHECKS[language](page, session, fence.content, name)
                elif (page.path.name, language) not in ELSEWHERE:
                    raise Mistake(f"mark this block as one of: {', '.join(CHECKS)}")
            except Mistake as mistake:
                raise Mistake(f"{page.path.name}:{fence.map[0] + 1}: {mistake}") from None
