"""The directive ``example``: Python code that runs when the manual is built, followed by what it prints and draws.

The examples of a page share one namespace and one temporary working folder, and start from the seed 0.
An exception fails the build. So does a warning of the library that the page does not announce, or the lack of one
that it does.

Options
-------
``:warns: SurrogateWarning``
    The classes of the warnings that the code must raise. Each message is shown once, with the output.
``:hidden:``
    Run the code and show its output, but not the code itself.
``:alt: text``
    Describes the picture, for a reader who cannot see it. An example that draws must have it.
"""

import contextlib
import io
import os
import tempfile
import textwrap
import traceback
import warnings
from pathlib import Path
from typing import ClassVar

import matplotlib.pyplot as plt
import openturns as ot
from docutils import nodes
from docutils.parsers.rst import directives
from sphinx.errors import ExtensionError
from sphinx.util.docutils import SphinxDirective

import otrmquantile

COLUMNS = 84  # that the theme shows without scrolling
DOTS_PER_INCH = 110


class Page:
    """What the examples of one page share."""

    def __init__(self):
        self.namespace = {"__name__": "__main__"}
        self.folder = tempfile.TemporaryDirectory(prefix="manual-")
        ot.RandomGenerator.SetSeed(0)

    def run(self, code, filename):
        """Return what the code prints, with the library's warnings where they were raised, and their classes."""
        printed, categories, home = io.StringIO(), set(), Path.cwd()

        def show(message, category, *_):
            categories.add(category.__name__)
            if (line := f"{category.__name__}: {message}\n") not in printed.getvalue():
                printed.write(line)

        with warnings.catch_warnings(), contextlib.redirect_stdout(printed):
            warnings.simplefilter("ignore")
            # The library's warnings point at the caller's line, which tells them from those of its dependencies.
            warnings.filterwarnings("default", category=UserWarning, module="__main__")
            warnings.filterwarnings("ignore", message=".*non-interactive")  # from plt.show()
            warnings.showwarning = show
            os.chdir(self.folder.name)
            try:
                exec(compile(code, filename, "exec"), self.namespace)
            finally:
                os.chdir(home)
        return printed.getvalue(), categories


PAGES: dict[str, Page] = {}  # those that are being read


class Example(SphinxDirective):
    """Runs its content, and shows it with its output and its pictures."""

    has_content = True
    option_spec: ClassVar = {"warns": directives.unchanged, "hidden": directives.flag, "alt": directives.unchanged}

    def run(self):
        self.assert_has_content()
        code = "\n".join(self.content)
        try:
            printed, categories = self.page().run(code, f"<example at {self.get_location()}>")
        except Exception:
            self.fail(f"failed:\n{traceback.format_exc()}")
        if categories != (expected := set(self.options.get("warns", "").split())):
            self.fail(f"raised the warnings {sorted(categories)}, and announces {sorted(expected)}:\n{printed}")
        shown = [] if "hidden" in self.options else [nodes.literal_block(code, code, language="python")]
        if text := "\n".join(map(wrapped, printed.rstrip().splitlines())):
            shown.append(nodes.literal_block(text, text, language="none", classes=["example-output"]))
        return shown + [self.picture(number) for number in plt.get_fignums()]

    def page(self):
        if self.env.docname not in PAGES:
            PAGES[self.env.docname] = Page()
            for source in Path(otrmquantile.__file__).parent.rglob("*.py"):
                self.env.note_dependency(str(source))  # so that an incremental build shows no stale output
        return PAGES[self.env.docname]

    def picture(self, number):
        """Save an open figure in the build folder, and close it."""
        if "alt" not in self.options:
            self.fail("draws a picture: describe it with :alt:.")
        path = Path(self.env.doctreedir, "examples", f"{self.env.docname}-{self.env.new_serialno('example')}.png")
        path.parent.mkdir(parents=True, exist_ok=True)
        plt.figure(number).savefig(path, dpi=DOTS_PER_INCH, bbox_inches="tight")
        plt.close(number)
        return nodes.image(uri="/" + Path(os.path.relpath(path, self.env.srcdir)).as_posix(), alt=self.options["alt"])

    def fail(self, reason):
        raise ExtensionError(f"The example at {self.get_location()} {reason}")


def wrapped(line):
    """Sentences are wrapped. The rows of a table, which have runs of spaces, are left to scroll."""
    return line if "  " in line else textwrap.fill(line, COLUMNS)


def close_page(app, doctree):
    if page := PAGES.pop(app.env.docname, None):
        page.folder.cleanup()


def setup(app):
    plt.switch_backend("agg")
    app.add_directive("example", Example)
    app.connect("doctree-read", close_page)
    # A parallel build forks, which the threads of OpenTURNS and Numba do not survive.
    return {"parallel_read_safe": False, "parallel_write_safe": True}
