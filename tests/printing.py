"""Prints reports to PDF with a real word processor or browser, and reads the pages."""

import os
import shutil
import subprocess

import pytest


def _run(program, *words, **options):
    if not shutil.which(program):
        pytest.skip(f"needs {program}")
    done = subprocess.run(
        [program, *words], check=True, capture_output=True, timeout=120, **options
    )
    return done.stdout.decode()


def font_files(family):
    return _run("fc-list", "--format", "%{file}\n", family).splitlines()


def print_word(files, folder, fonts=()):
    """With only these font files, if any are given."""
    environment = dict(os.environ)
    if fonts:
        (folder / "fonts").mkdir()
        for font in fonts:
            shutil.copy(font, folder / "fonts")
        places = f"<dir>{folder}/fonts</dir><cachedir>{folder}/cache</cachedir>"
        stand_in = (
            "<alias><family>Calibri</family><accept><family>Carlito</family></accept></alias>"
        )
        (folder / "fonts.conf").write_text(f"<fontconfig>{places}{stand_in}</fontconfig>")
        environment["FONTCONFIG_FILE"] = str(folder / "fonts.conf")
    words = [f"-env:UserInstallation={folder.as_uri()}", "--headless", "--convert-to", "pdf"]
    _run("soffice", *words, "--outdir", folder, *files, env=environment)
    return [folder / f"{file.stem}.pdf" for file in files]


def print_html(file, folder):
    pdf = folder / f"{file.stem}.pdf"
    words = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run"]
    words += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    words += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={folder}"]
    words += ["--no-sandbox"] * (os.geteuid() == 0)  # as root it will not start otherwise
    _run("chromium", *words, "--no-pdf-header-footer", f"--print-to-pdf={pdf}", file.as_uri())
    return pdf


def pages_of(pdf):
    """Each page's text, line by line as printed."""
    return _run("pdftotext", "-layout", pdf, "-").replace("\u2011", "-").split("\f")[:-1]


def fonts_of(pdf):
    return _run("pdffonts", pdf)
