"""The HTML that a report is built of. Text goes in through `text`, and nowhere else."""

import html
from collections.abc import Iterable, Mapping, Sequence

from bcimod.report.table import Rows, printable

STYLE = """
* { box-sizing: border-box }
body { margin: 0 auto; padding: 2.5rem 1.5rem 4rem; max-width: 66rem; background: #fff;
  color: #1d2530; font: 15px/1.55 "Segoe UI", system-ui, sans-serif; overflow-wrap: anywhere }
h1 { margin: 0; font-size: 1.9rem; font-weight: 650; letter-spacing: -.01em }
h2 { margin: 2.8rem 0 .6rem; padding-bottom: .3rem; border-bottom: 1px solid #d9dee5;
  font-size: 1.3rem; font-weight: 600 }
h3 { margin: 2rem 0 .3rem; font-size: 1.05rem; font-weight: 600; break-after: avoid }
p { margin: .4rem 0 }
figcaption { margin-top: .5rem }
.note, figcaption, dd { color: #566273; font-size: .88rem }
.cards { display: flex; flex-wrap: wrap; gap: .8rem; margin: 1.4rem 0 }
.cards > div { flex: 1 1 13rem; padding: .8rem 1rem; border-radius: 8px; background: #f3f6f9 }
.cards b { display: block; font-size: 1.7rem; font-weight: 600; line-height: 1.3 }
.trouble { margin: 1rem 0; padding: .6rem 1rem .6rem 2rem; border-left: 4px solid #e69f00;
  background: #fff8e8; font-size: .88rem }
.scroll { margin: .8rem 0; overflow-x: auto }
table { width: 100%; border-collapse: collapse; font-size: .9rem; overflow-wrap: normal;
  font-variant-numeric: tabular-nums }
th, td { padding: .3rem .55rem; border-bottom: 1px solid #e8ecf0; text-align: right }
td { white-space: nowrap }
th { border-bottom-color: #8b96a5; color: #566273; font-weight: 600; vertical-align: bottom }
th:first-child, td:first-child { text-align: left }
tr:hover td { background: #f3f6f9 }
figure { margin: 1rem 0; break-inside: avoid }
img { display: block; max-width: 100%; margin: 0 auto }
.legend { display: flex; flex-wrap: wrap; gap: .1rem 1.2rem; justify-content: center;
  margin-bottom: .4rem; font-size: .88rem }
i { display: inline-block; width: .7rem; height: .7rem; margin-right: .4rem; border-radius: 50%;
  print-color-adjust: exact }
details { border-bottom: 1px solid #d9dee5 }
details[open] { padding-bottom: 1.5rem }
summary { padding: .6rem 0; cursor: pointer }
summary b { margin-right: .8rem; font-size: 1.05rem; font-weight: 600 }
dl { display: grid; grid-template-columns: 9rem 1fr; gap: .35rem 1rem }
dt { font-size: .88rem; font-weight: 600 }
dd { margin: 0 }
"""


def text(value: str) -> str:
    return html.escape(printable(value))


def tag(name: str, value: str, style: str = "") -> str:
    """An element that holds text."""
    return box(name, [text(value)], style)


def box(name: str, parts: Iterable[str], style: str = "") -> str:
    """An element that holds HTML."""
    opening = f'{name} class="{style}"' if style else name
    return f"<{opening}>{''.join(parts)}</{name}>"


def note(value: str) -> str:
    return tag("p", value, "note")


def _key(name: str, colour: str | None) -> str:
    return f'<i style="background:{colour or "none"}"></i>{text(name)}'


def table(rows: Rows, colours: Mapping[str, str] | None = None) -> str:
    """With `colours`, a row's first cell gets the dot of its name."""
    lines = [box("tr", (tag("th", cell) for cell in rows[0]))]
    for first, *rest in rows[1:]:
        name = text(first) if colours is None else _key(first, colours.get(first))
        lines.append(box("tr", [box("td", [name]), *(tag("td", cell) for cell in rest)]))
    return box("div", [box("table", lines)], "scroll")


def figure(source: str, title: str, caption: str, legend: Mapping[str, str] | None = None) -> str:
    keys = [box("span", [_key(name, colour)]) for name, colour in (legend or {}).items()]
    image = f'<img src="{source}" alt="{text(title)}">'
    inside = [box("div", keys, "legend"), image, tag("figcaption", caption)]
    return tag("h3", title) + box("figure", inside)


def terms(pairs: Mapping[str, str]) -> str:
    return box("dl", (tag("dt", term) + tag("dd", meaning) for term, meaning in pairs.items()))


def whole(title: str, parts: Sequence[str]) -> str:
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">",
        tag("title", title),
        box("style", [STYLE]),
    ]
    body = box("body", ["\n".join(parts)])
    return f'<!DOCTYPE html>\n<html lang="en">{box("head", head)}\n{body}</html>\n'
