// The report on one plan. All of its text comes from app/exports/pdf.py, as strings.

#import "style.typ": *
#import "chart.typ": cd4-chart

#let data = json(bytes(sys.inputs.data))
#let tables = data.tables
#let advised = data.decision != none

#let mark = if advised { eyebrow("Dosing plan") } else { eyebrow(fill: bad, data.mark + ": not current advice") }
#show: report.with(data, title: "IL-7 dosing plan", mark: mark)

#let aside(body) = h(4pt) + text(weight: 400, small(breakable(body)))
#let facts(pairs) = grid(
  columns: (auto, 1fr),
  column-gutter: 10pt,
  row-gutter: 6.5pt,
  ..pairs.map(((name, value)) => (text(weight: 600, name), value)).flatten(),
)
#let figures(table, first) = listing(
  table.head.enumerate().map(((x, title)) => (title, if x == 0 { left } else { right })),
  table,
  columns: (first,) + (1fr,) * (table.head.len() - 1),
)

#block(above: 0pt, below: 10pt, text(size: if data.patient.clusters().len() > 60 { 11pt } else { 17pt }, weight: 600, breakable(data.patient)))
#let labelled(pairs, columns) = grid(
  columns: columns,
  column-gutter: 22pt,
  row-gutter: 4pt,
  ..pairs.map(((name, _)) => small(name)),
  ..pairs.map(((_, value)) => breakable(value)),
)
#labelled(data.about, data.about.map(((name, _)) => if name == "Study" { 1fr } else { auto }))

#let (colour, fill) = if advised { (accent, accent-soft) } else { (bad, bad-soft) }
#let part(body) = block(above: 8pt, width: 100%, stroke: (top: 0.4pt + colour.lighten(70%)), inset: (top: 8pt), body)
#panel(colour, fill, {
  let later = if advised { data.decision.later }
  eyebrow(fill: colour, if data.is_order { "Next step: the physician's order" } else if advised { "Next step" } else { "Do not dose from this plan" })
  if advised and later == none { h(1fr) + small(data.decision.place) }
  block(above: 9pt, below: 9pt, text(size: 16pt, weight: 600, breakable(data.headline)))
  text(size: 9.6pt, breakable(data.detail))
  if data.stops != () { part(breakable(list(spacing: 6.5pt, ..data.stops))) }
  if later != none {
    part({
      eyebrow(later.lead) + h(1fr) + small(data.decision.place)
      block(above: 7pt, below: 6.5pt, text(size: 10.5pt, weight: 600, later.summary))
      later.reason
    })
  }
  if advised and data.decision.facts != () { part(facts(data.decision.facts)) }
})

#if data.warnings != () {
  panel(warn, warn-soft, {
    eyebrow(fill: warn, if data.warnings.len() == 1 { "Warning" } else { "Warnings" })
    block(above: 6pt, list(spacing: 6.5pt, ..data.warnings))
  })
}

// Never split, and before the chart, so that the dose and its signature share a page.
#section([Sign-off #aside(data.requested)])[
  #let tick(name) = grid(columns: (11pt, 1fr), box(width: 7pt, height: 7pt, stroke: rule), breakable(name))
  #let blank(name) = block(width: 100%, stroke: (top: rule), inset: (top: 4pt), small(name))
  #block(above: 7pt, labelled(data.signed_facts, (2fr, 2fr, 1fr)))
  #if data.checks != () {
    block(below: 5pt, small("Check before the dose. If one is not met, do not inject."))
    grid(columns: (1fr, 1fr), column-gutter: 18pt, row-gutter: 6pt, ..data.checks.map(tick))
  }
  #if data.sign_off != none { block(breakable("Recorded in the planner: " + data.sign_off)) }
  #if advised {
    let choices = (tick("I agree with this decision"), tick[I decide otherwise: #box(width: 1fr, line(length: 100%, stroke: hairline))])
    block(above: 12pt, if data.is_order { tick("I confirm this order") } else { grid(columns: (1fr, 2.5fr), ..choices) })
    block(above: 22pt, grid(columns: (2fr, 2fr, 1fr), column-gutter: 18pt, blank("Clinician's name"), blank("Signature"), blank("Date")))
  } else [Not for signature: this plan is not current advice.]
]

#if data.chart != none [
  #let line = if data.chart.forecast == none { "The fitted level" } else { "The course on this schedule" }
  = CD4 in cells/µL #aside(line + ", with its 90% range. Single counts vary more.")
  #cd4-chart(data.chart, advised and not data.is_order, 44mm)
]

= Schedule
#if tables.schedule.rows == () { pad(top: 4pt, tables.schedule.note) } else {
  set text(fill: muted) if not advised
  listing(
    (("Date", left), ("Day", right), ("Cycle", right), ("Slot", right), ("Dose", right), ("Predicted CD4 before it", right), ("Status", right)),
    tables.schedule,
    columns: (3fr, 1fr, 1.2fr, 1fr, 4fr, 3.6fr, 2.6fr),
  )
  note(tables.schedule.note)
}

#if tables.choices.rows != () {
  section([Other choices #aside(tables.choices.note)], block(above: 3pt, width: 60%, figures(tables.choices, 1fr)))
}

#if data.grounds != () {
  heading[Details]
  block(above: 8pt, facts(data.grounds))
}

#if tables.strategies.rows != () {
  section("Against fixed protocols")[
    #figures(tables.strategies, 3fr)
    #note(tables.strategies.note)
  ]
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
    (("", left), ("Parameter", left), ("Unit", left), ("This patient", right), ("90% range", right), ("Source", right), ("Population", right), ("Its basis", right)),
    tables.parameters,
    columns: (auto, auto, auto, 1fr, 1.3fr, 1fr, 1fr, 1fr),
    plain: (0, 1, 2, 4, 6, 7),
  )
  #note(data.assumptions)
]

#section("Inputs")[
  #side-by-side(2, (("Input", left), ("Value", left), ("Source", right)), tables.inputs, columns: (auto, 1fr, auto), plain: (0,))
]
