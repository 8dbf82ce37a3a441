"""Remake the picture of each guide, from what its own examples write.

python scripts/build_pictures.py [GUIDE ...]

It needs the extra `plot`, and for workbooks LibreOffice and Poppler's pdftoppm.
"""

from __future__ import annotations

import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from page_examples import ROOT, failures_of
from PIL import Image, ImageOps

GUIDES = ROOT / "docs" / "guides"
# The guides that show a workbook: its name, the printed page, and the share of that page to keep.
# The others save a chart under their own name.
WORKBOOKS = {
    "commutation-table": ("columns.xlsx", 1, 0.45),
    "rate-book": ("rates.xlsx", 2, 0.45),
    "year-end-valuation": ("valuation.xlsx", 1, 0.85),
}
MARGIN = 16


def printed(workbook: str, page: int, share: float) -> Image.Image:
    profile = f"-env:UserInstallation={Path('profile').absolute().as_uri()}"
    subprocess.run(["soffice", profile, "--headless", "--convert-to", "pdf", workbook], check=True)
    pages = ["-f", str(page), "-l", str(page), "-singlefile"]
    pdf = Path(workbook).with_suffix(".pdf")
    subprocess.run(["pdftoppm", "-png", "-r", "130", *pages, pdf, "page"], check=True)
    whole = Image.open("page.png").convert("RGB")
    top = whole.crop((0, 0, whole.width, round(share * whole.height)))
    return ImageOps.expand(top.crop(ImageOps.invert(top).getbbox()), MARGIN, "white")


def main(names: list[str]) -> None:
    for guide in [GUIDES / f"{name}.md" for name in names] or sorted(GUIDES.glob("*.md")):
        target = guide.with_suffix(".png")
        with TemporaryDirectory() as folder, chdir(folder):
            if failures := failures_of(guide):
                sys.exit("\n".join(failures))
            workbook = WORKBOOKS.get(guide.stem)
            picture = printed(*workbook) if workbook else Image.open(target.name)
            picture.convert("RGB").quantize(128).save(target, optimize=True)
        print(f"Wrote {target}")


if __name__ == "__main__":
    main(sys.argv[1:])
