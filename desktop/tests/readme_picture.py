"""Takes docs/images/nautilus.png.

Usage: SCREENSHOTS=$PWD/docs/images desktop/test -p readme_picture.py
"""

import os
from pathlib import Path

from accessibility import xdotool
from screen import photograph
from test_nautilus import VERSIONS, NautilusTest
from vaults import sh

PARAGRAPHS = [
    "How Chameleons Change Colour\n",
    "They do not do it to hide. A chameleon changes colour to signal, and to warm "
    "up or cool down.\n",
    "Its skin holds a lattice of tiny crystals. When the animal is excited, the "
    "lattice widens and reflects yellow and red in place of blue.\n",
    "To do: find a photograph of both states.\n",
]
SAVES = {"-74h": 1, "-51h": 2, "-26h": 3, "-95m": 4}


class Picture(NautilusTest):
    def test_take(self) -> None:
        os.chdir(self.home)
        mount = (
            f"cameleon mount --create --kdf-memory 64K --pool {self.site}/vault.img "
            "home Vault <<<'correct horse' >/dev/null 2>&1"
        )
        for ago, count in SAVES.items():
            shifted = f"FAKETIME={ago} FAKETIME_DONT_FAKE_MONOTONIC=1"
            sh(f"LD_PRELOAD=$(faketime now printenv LD_PRELOAD) {shifted} {mount}")
            Path("Vault/essay.txt").write_text("\n".join(PARAGRAPHS[:count]))
            sh("cameleon unmount Vault")
        sh(f"{mount}; echo oops > Vault/essay.txt; touch Vault/{{notes,sources}}.txt")
        self.browse("Vault")
        self.files.find("essay.txt")
        self.files.keys("^Vault$", "getwindowfocus", "windowsize", "620", "690")
        self.menu("essay.txt")
        self.files.choose(VERSIONS)
        self.dialog.find("To do")
        place = "getwindowfocus windowsize 650 460 getwindowfocus windowmove 545 170"
        self.dialog.keys("Previous Versions", *place.split())
        self.menu("essay.txt")
        xdotool("mousemove", 400, 482)
        photograph("nautilus")

    def tearDown(self) -> None:
        pass
