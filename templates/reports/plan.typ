// The report on one plan. All of its text comes from app/exports/pdf.py, as strings.

#import "style.typ": *
#import "chart.typ": cd4-chart

#let data = json(bytes(sys.inputs.data))
#let tables = data.tables
#let advised = data.decision != none

#set document(title: "IL-7 dosing plan: " + data.patient, author: "IL-7 Planner")
#set text(font: "Noto Sans", size: 8.6pt, fill: ink, lang: "en")
#set par(leading: 0.55em, spacing: 0.8em)
#set block(spacing: 9pt)
// A line must not break inside a unit.
#show regex("cells/µL|µg/kg"): box
#show heading: set text(size: 9.4pt, weight: 600)
#show heading: set block(above: 12pt, below: 3pt)

// A word wider than the line would run off the page: let it break anywhere.
#let breakable(body) = {
  show regex("\\S{30,}"): word => word.text.clusters().map(box).join()
  body
}

#set page(
  paper: data.paper,
  margin: (x: 16mm, top: 19mm, bottom: 20mm),
  header-ascent: 12pt,
  header: context {
    let name = if here().page() > 1 { small(breakable(data.patient)) }
    let mark = if advised { eyebrow("Dosing plan") } else { eyebrow(fill: bad, data.mark + ": not current advice") }
    grid(columns: (auto, 1fr, auto), align: (left + bottom, center + bottom, right + bottom), column-gutter: 12pt, eyebrow(fill: accent, "IL-7 Planner"), name, mark)
  },
  footer-descent: 9pt,
  footer: context {
    set text(size: 6.8pt, fill: muted)
    block(width: 100%, stroke: (top: hairline), inset: (top: 5pt), grid(
      columns: (1fr, auto),
      column-gutter: 10pt,
      [
        #text(weight: 600, data.disclaimer) \
        #data.provenance
        #if json(bytes(sys.inputs.has_codes)) [\ A code in square brackets stands for a Unicode character that cannot be printed here.]
      ],
      [Page #here().page() of #counter(page).final().first()],
    ))
  },
)

#block(above: 0pt, below: 10pt, text(size: if data.patient.clusters().len() > 60 { 11pt } else { 17pt }, weight: 600, breakable(data.patient)))
#grid(
  columns: data.about.map(((name, _)) => if name == "Study" { 1fr } else { auto }),
  column-gutter: 22pt,
  row-gutter: 4pt,
  ..data.about.map(((name, _)) => small(name)),
  ..data.about.map(((_, value)) => breakable(value)),
)

#let (colour, fill) = if advised { (accent, accent-soft) } else { (bad, bad-soft) }
#panel(colour, fill, {
  if advised {
    eyebrow(fill: colour, "Next decision") + h(1fr) + small(data.decision.place)
  } else {
    eyebrow(fill: colour, "Do not dose from this plan")
  }
  block(above: 8pt, below: 8pt, text(size: 14.5pt, weight: 600, breakable(data.headline)))
  breakable(data.detail)
  if advised and data.decision.facts != () {
    block(above: 7pt, width: 100%, stroke: (top: 0.4pt + rgb("#b7d3d6")), inset: (top: 7pt), grid(
      columns: (auto, 1fr),
      column-gutter: 10pt,
      row-gutter: 6.5pt,
      ..data.decision.facts.map(((name, value)) => (text(weight: 600, name), value)).flatten(),
    ))
  }
})

#if data.warnings != () {
  panel(warn, warn-soft, {
    eyebrow(fill: warn, if data.warnings.len() == 1 { "Warning" } else { "Warnings" })
    block(above: 6pt, list(spacing: 6.5pt, ..data.warnings))
  })
}

#if data.chart != none [
  = CD4 in cells/µL #h(4pt) #text(weight: 400, small("Median and 5–95% band of the true level; single counts scatter more"))
  #cd4-chart(data.chart, advised, 44mm)
]

= Schedule
#if tables.schedule.rows == () { pad(top: 4pt)[No injection is planned.] } else {
  set text(fill: muted) if not advised
  listing(
    (("Date", left), ("Day", right), ("Cycle", right), ("Slot", right), ("Dose", right), ("Predicted CD4 before it", right), ("Status", right)),
    tables.schedule,
    columns: (3fr, 1fr, 1.2fr, 1fr, 4fr, 3.6fr, 2.6fr),
  )
  note(tables.schedule.note)
}

#section("Sign-off")[
  #v(4pt)
  #if data.sign_off != none { block(breakable("Recorded in the planner: " + data.sign_off)) }
  #if advised {
    let tick(name) = box(width: 7pt, height: 7pt, stroke: rule, baseline: 0.5pt) + h(4pt) + name
    let blank(name) = block(width: 100%, stroke: (top: rule), inset: (top: 4pt), small(name))
    block[#tick("I agree with this decision") #h(14pt) #tick("I decide otherwise:") #box(width: 1fr, line(length: 100%, stroke: hairline))]
    block(above: 22pt, grid(columns: (2fr, 2fr, 1fr), column-gutter: 18pt, blank("Clinician's name"), blank("Signature"), blank("Date")))
  } else [Not for signature: this plan is not current advice.]
]

#{
  let parts = ()
  if advised and tables.options.rows.len() > 1 {
    parts.push[
      = Choices for the next decision
      #listing((("Choice", left), ("Burden", right), ("Difference", right)), tables.options, columns: (1fr, auto, 1fr))
    ]
  }
  if tables.strategies.rows != () {
    parts.push[
      = Against fixed protocols
      #listing(
        (("Strategy", left), ("Injections", right), ("Days below", right), ("Mean CD4/µL", right), ("Burden", right)),
        tables.strategies,
        columns: (1fr, auto, auto, auto, auto),
      )
    ]
  }
  if parts != () {
    block(above: 12pt, breakable: false, {
      block(below: 0pt, grid(columns: if parts.len() == 2 { (1fr, 2fr) } else { 1fr }, column-gutter: 14pt, ..parts))
      note(data.burden + " " + tables.strategies.note)
    })
  }
}

#if tables.counts.rows != () {
  section("Counts against their predictions")[
    #side-by-side(
      3,
      (("Date", left), ("Ki67⁺", right), ("CD4", right), ("Expected", right), ("", left)),
      tables.counts,
      columns: (auto, 1fr, 1fr, auto, 14pt),
    )
    #note(tables.counts.note)
  ]
}

#if tables.given.rows != () {
  section("Injections given")[
    #side-by-side(3, (("Date", left), ("Cycle / slot", right), ("Dose", right)), tables.given)
    #note(tables.given.note)
  ]
}

#section("Model parameters")[
  #listing(
    (("", left), ("Parameter", left), ("Unit", left), ("This patient", right), ("90% range", right), ("Source", right), ("Population", right), ("Its standing", right)),
    tables.parameters,
    columns: (auto, 3.6fr, 1.5fr, 1.2fr, 1.3fr, 1.3fr, 1.3fr, 1.2fr),
    plain: (0, 1, 2, 4, 6, 7),
  )
  #note(data.assumptions)
]

#section("Inputs")[
  #side-by-side(2, (("Input", left), ("Value", left), ("Source", right)), tables.inputs, columns: (auto, 1fr, auto), plain: (0,))
]
