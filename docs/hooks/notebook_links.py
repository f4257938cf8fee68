"""A hook of MkDocs that points the notebooks' links at pages of the site.

The notebooks link to source files, which works in a checkout, and mkdocs-jupyter leaves such links as they are.
"""

import re


def on_page_content(html, page, **_):
    if not page.file.src_uri.endswith(".ipynb"):
        return html
    html = re.sub(r'(href="(?!https?:)[^"#]+)\.(?:md|ipynb)(?=["#])', r"\1.html", html)
    return f'{html}<p><a href="{page.file.name}.ipynb" download>Download this tutorial as a Jupyter notebook</a></p>'
