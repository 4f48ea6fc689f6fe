"""The wheel and the npm tarball are built and installed outside the checkout, and run the READMEs' bots."""

import re
import shutil
import subprocess
import sys

from support.processes import REPOSITORY


def run(*command, cwd):
    subprocess.run([str(part) for part in command], cwd=cwd, check=True, timeout=600)


def first_code_block(page, language):
    return re.search(f"```{language}\n(.*?)```", (REPOSITORY / page).read_text(), re.DOTALL)[1]


def assert_echoes_and_stops(relay, bot):
    bot.until_printed("Connected to")
    phone = relay.phone()
    phone.say("Hello")
    phone.until_received(1)
    bot.terminate()
    assert bot.exit_code() == 0
    assert phone.texts() == ["You said: Hello"]


def test_the_wheel(relay, launch, tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    run(*pip, "wheel", "--no-deps", REPOSITORY / "sdk/python", cwd=tmp_path)
    (wheel,) = tmp_path.glob("replyline-*.whl")
    run(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=tmp_path)
    python = tmp_path / "venv/bin/python"
    run(*pip, "--python", python, "install", "--no-compile", wheel, cwd=tmp_path)
    run(python, "-c", "import replyline.testing", cwd=tmp_path)
    assert list(tmp_path.glob("venv/lib/*/site-packages/replyline/py.typed"))

    source = first_code_block("README.md", "python")
    assert source == first_code_block("sdk/python/README.md", "python")
    (tmp_path / "bot.py").write_text(source)
    assert_echoes_and_stops(relay, launch("bot", [python, "bot.py"], env=relay.bot_env, cwd=tmp_path))


def test_the_npm_tarball(relay, launch, tmp_path):
    # Packing compiles the source anew. That happens in a copy, since other tests are using the checkout's build.
    package = tmp_path / "package"
    shutil.copytree(REPOSITORY / "sdk/typescript", package, ignore=shutil.ignore_patterns("dist", "node_modules"))
    (package / "node_modules").symlink_to(REPOSITORY / "sdk/typescript/node_modules")
    run("npm", "pack", "--silent", package, cwd=tmp_path)
    (tarball,) = tmp_path.glob("replyline-*.tgz")

    project = tmp_path / "project"
    project.mkdir()
    (project / "package.json").write_text("{}")
    run("npm", "install", "--silent", "--no-audit", "--no-fund", tarball, cwd=project)
    run("node", "--input-type=module", "--eval", "import 'replyline/testing'", cwd=project)

    source = first_code_block("README.md", "js")
    assert source == first_code_block("sdk/typescript/README.md", "js")
    (project / "bot.mjs").write_text(source)
    # The project has no other package's types, so this fails if the SDK's own need any.
    tsc = REPOSITORY / "sdk/typescript/node_modules/.bin/tsc"
    run(tsc, "--noEmit", "--strict", "--checkJs", "--module", "nodenext", "--target", "es2022", "bot.mjs", cwd=project)
    assert_echoes_and_stops(relay, launch("bot", ["node", "bot.mjs"], env=relay.bot_env, cwd=project))
