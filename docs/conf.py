"""The site's settings for Sphinx: `make site`."""

import jaxneuro

project = html_title = "jaxneuro"
release = jaxneuro.__version__
author = project_copyright = "The jaxneuro developers"

extensions = ["myst_parser", "tools.site.api", "tools.site.equations", "tools.site.pages"]
nitpicky = True
highlight_language = "text"

myst_enable_extensions = ["dollarmath", "fieldlist", "html_image"]
myst_dmath_allow_space = False
myst_dmath_double_inline = True
myst_heading_anchors = 4
smartquotes = False  # It would turn --flags into dashes.

autodoc_default_options = {"members": True}
autodoc_inherit_docstrings = False
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["theme"]
html_css_files = ["site.css"]
html_show_search_summary = False  # A page on the disk may not fetch another.
html_domain_indices = html_use_index = html_show_sourcelink = False
