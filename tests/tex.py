"""Compile LaTeX and read the PDF, for any test of LaTeX output."""

import shutil
import subprocess
import unicodedata
from pathlib import Path

import pytest


def compile_latex(source, folder, *, preamble=""):
    """Compile a document or a fragment to `folder`/table.pdf, and return the PDF's text.

    A fragment is wrapped in an article with booktabs, threeparttable and the `preamble`.
    The text keeps its layout. Accents are joined to their letters, ligatures are spelt out,
    and apostrophes are straight. Minus signs stay "−", and raised stars stay "∗".
    """
    if shutil.which("pdflatex") is None:
        pytest.skip("pdflatex is not installed")
    if r"\documentclass" not in source:
        source = "\n".join(
            [
                r"\documentclass{article}",
                r"\usepackage{booktabs,threeparttable}",
                preamble,
                r"\pagestyle{empty}",
                r"\begin{document}\noindent",
                source,
                r"\end{document}",
            ]
        )
    if "siunitx" in source and subprocess.run(["kpsewhich", "siunitx.sty"]).returncode:
        pytest.skip("siunitx is not installed")
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "table.tex").write_text(source, encoding="utf-8")
    log = _run(folder, "pdflatex", "-interaction=nonstopmode", "-halt-on-error", "table.tex")
    assert "Float too large" not in log, log
    text = _run(folder, "pdftotext", "-layout", "-enc", "UTF-8", "table.pdf", "-")
    # OT1 builds í from a dotless i, and pdftotext reads Δ and μ as look-alike signs.
    for seen, meant in {"ı\u0301": "í", "ı\u0308": "ï", "’": "'", "∆": "Δ", "µ": "μ"}.items():
        text = text.replace(seen, meant)
    for ligature in "ﬀﬁﬂﬃﬄ":
        text = text.replace(ligature, unicodedata.normalize("NFKC", ligature))
    return unicodedata.normalize("NFC", text)


def _run(folder, *command):
    done = subprocess.run(
        command, cwd=folder, capture_output=True, encoding="utf-8", errors="replace", timeout=300
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr
    return done.stdout
