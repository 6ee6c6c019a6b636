"""Makes docs/images/browse.svg from a capture of `cameleon browse` in tmux.

Needs tmux, python3-rich, and `cameleon` on the PATH.
"""

# mypy: disable-error-code="import-not-found"

import io
import subprocess
import tempfile
from pathlib import Path

from rich.console import Console
from rich.terminal_theme import MONOKAI
from rich.text import Text

COLUMNS, ROWS = 100, 26
PICTURE = Path(__file__).parents[2] / "docs/images/browse.svg"

STORY = f"""
echo example | cameleon mount --create --size 256M --pool disk vault mnt >&2
trap 'tmux -S tmux kill-server; cameleon unmount mnt >&2' EXIT
mkdir mnt/recipes mnt/taxes
echo 'Receipts' > mnt/taxes/receipts.txt
echo 'Lentils, onion, cumin' > mnt/recipes/soup.md
printf '%s\\n' '# Bread' '' '500 g flour' '320 g water' '10 g salt' '' 'Bake for 35 minutes at 230 °C.' \\
    > mnt/recipes/bread.md
echo 'Buy flour' > mnt/todo.txt
rm mnt/todo.txt
cameleon snapshot mnt monday >&2
text=$(sed 's/320/380/; s/35 m/45 m/' mnt/recipes/bread.md)
printf '%s\\n' "$text" 'Let it cool before cutting.' > mnt/recipes/bread.md
rm mnt/recipes/soup.md
LC_ALL=C.UTF-8 tmux -S tmux -f /dev/null new-session -d -x {COLUMNS} -y {ROWS} cameleon browse mnt
sleep 2
tmux -S tmux send-keys [ [ [ Down Right Down d
sleep 2
tmux -S tmux capture-pane -peN
"""

# Rich's own template loads a font from the web. At this size a character fills its cell.
TEMPLATE = """<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" xml:space="preserve">
<style>
text {{ font-family: "DejaVu Sans Mono", Menlo, Consolas, monospace; font-size: 20.26px }}
{styles}
</style>
<defs>{lines}</defs>
{chrome}
<g transform="translate({terminal_x}, {terminal_y})">{backgrounds}{matrix}</g>
</svg>
"""


def capture() -> str:
    """Plays the story on a new volume, and returns the screen with its colour codes."""
    with tempfile.TemporaryDirectory() as scratch:
        return subprocess.check_output(
            ["bash", "-euc", STORY], cwd=scratch, encoding="utf-8"
        )


def main() -> None:
    console = Console(file=io.StringIO(), record=True, width=COLUMNS)
    console.print(Text.from_ansi(capture().rstrip("\n")), no_wrap=True)
    console.save_svg(
        str(PICTURE),
        title="cameleon browse",
        theme=MONOKAI,
        code_format=TEMPLATE,
        unique_id="b",
    )


if __name__ == "__main__":
    main()
