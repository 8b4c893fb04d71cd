import otrmquantile

project = "otrmquantile"
release = otrmquantile.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    "sphinx-mathjax-offline",  # formulas need neither LaTeX nor the network
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
default_role = "literal"

autodoc_typehints = "none"
numpydoc_show_class_members = False
autodoc_default_options = {"exclude-members": "thisown"}

sphinx_gallery_conf = {
    "examples_dirs": "../python_examples",
    "gallery_dirs": "auto_examples",
    "ignore_pattern": r"first_study\.py",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "ignore_repr_types": r"matplotlib|openturns\.viewer",
    "abort_on_example_error": True,
}

html_theme = "furo"
html_title = project
html_show_copyright = False
