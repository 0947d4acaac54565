// The palette of static/css/base.css, and the parts that a report is built from.

#let ink = rgb("#14232b")
#let muted = rgb("#53646e")
#let hairline = 0.4pt + rgb("#dde4e8")
#let rule = 0.6pt + rgb("#7d8d96")
#let accent = rgb("#0b5f6b")
#let accent-soft = rgb("#e6f2f3")
#let warn = rgb("#7d4a00")
#let warn-soft = rgb("#fff6e3")
#let bad = rgb("#a3231c")
#let bad-soft = rgb("#fdefed")

#let small(body) = text(size: 7.2pt, fill: muted, body)
#let eyebrow(body, fill: muted) = text(size: 7pt, weight: 600, tracking: 0.05em, fill: fill, upper(body))
#let note(body) = if body != "" { block(above: 0pt, inset: (top: 5pt), small(body)) }

#let section(title, body) = block(above: 12pt, breakable: false, heading(title) + body)

#let panel(colour, fill, body) = block(
  width: 100%, fill: fill, stroke: (left: 2.5pt + colour), inset: (x: 10pt, y: 8pt), body,
)

// `head` pairs each column's title with its alignment. Marked rows are set in bold.
#let listing(head, data, columns: none, from: 0, to: none, plain: ()) = {
  set text(size: 7.8pt, number-width: "tabular")
  let rows = data.rows.enumerate().slice(from, to)
  block(below: 0pt, table(
    columns: if columns == none { head.map(_ => 1fr) } else { columns },
    align: (x, y) => head.at(x).at(1) + if y == 0 { bottom } else { top },
    inset: (x, y) => (left: if x == 0 { 0pt } else { 3pt }, right: if x == head.len() - 1 { 0pt } else { 3pt }, y: 2.7pt),
    stroke: (x, y) => (bottom: if y == 0 { rule } else { hairline }),
    table.header(..head.map(((title, _)) => small(title))),
    ..rows
      .map(((place, row)) => row.enumerate().map(((x, cell)) => {
        text(weight: if place in data.marked and x not in plain { 600 } else { 400 }, cell)
      }))
      .flatten(),
  ))
}

// A long, narrow table, dealt into parts that stand side by side.
#let side-by-side(parts, head, data, ..options) = {
  let count = data.rows.len()
  let each = calc.max(calc.ceil(count / parts), 3)
  block(below: 0pt, grid(
    columns: (1fr,) * parts,
    column-gutter: 14pt,
    ..range(0, count, step: each).map(from => listing(head, data, from: from, to: calc.min(from + each, count), ..options)),
  ))
}

// A word wider than the line would run off the page: let it break anywhere.
#let breakable(body) = {
  show regex("\\S{30,}"): word => word.text.clusters().map(box).join()
  body
}

#let footer(data) = context {
  set text(size: 6.8pt, fill: muted)
  block(width: 100%, stroke: (top: hairline), inset: (top: 5pt), grid(
    columns: (1fr, auto),
    column-gutter: 10pt,
    [
      #text(weight: 600, data.disclaimer) \
      #data.provenance
      #if json(bytes(sys.inputs.has_codes)) [\ A code in square brackets stands for a Unicode character that no font here can print.]
    ],
    [Page #here().page() of #counter(page).final().first()],
  ))
}

// The frame of every page. `data` holds what `page_frame` in app/exports/pdf.py gives.
#let report(data, title: "", mark: none, body) = {
  set document(title: title + ": " + data.patient, author: "IL-7 Planner")
  set text(font: "Noto Sans", size: 8.6pt, fill: ink, lang: "en")
  set par(leading: 0.55em, spacing: 0.8em)
  set block(spacing: 9pt)
  // A line must not break inside a unit.
  show regex("cells/µL|µg/kg"): box
  show heading: set text(size: 9.4pt, weight: 600)
  show heading: set block(above: 12pt, below: 3pt)
  set page(
    paper: data.paper,
    margin: (x: 16mm, top: 19mm, bottom: 20mm),
    header-ascent: 12pt,
    header: context {
      let name = if here().page() > 1 { small(breakable(data.patient)) }
      grid(columns: (auto, 1fr, auto), align: (left + bottom, center + bottom, right + bottom), column-gutter: 12pt, eyebrow(fill: accent, "IL-7 Planner"), name, mark)
    },
    footer-descent: 9pt,
    footer: footer(data),
  )
  body
}
