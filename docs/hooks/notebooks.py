"""A hook of MkDocs that shows the notebooks, which lie outside the manual's folder, as the site's tutorials.

Pages and notebooks link to each other's source files, which works in a checkout. The links are pointed at the site.
"""

import re
from pathlib import Path

from mkdocs.plugins import event_priority
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]


@event_priority(50)  # before mkdocs-jupyter looks for notebooks
def on_files(files, config):
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        files.append(File(f"notebooks/{path.name}", str(ROOT), config.site_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown, **_):
    return markdown.replace("](../notebooks/", "](notebooks/")


def on_page_content(html, page, **_):
    if not page.file.src_uri.endswith(".ipynb"):
        return html
    html = re.sub(r'(href="(?!https?:)[^"#]+)\.(?:md|ipynb)(?=["#])', r"\1.html", html.replace('"../docs/', '"../'))
    return f'{html}<p><a href="{page.file.name}.ipynb" download>Download this tutorial as a Jupyter notebook</a></p>'
