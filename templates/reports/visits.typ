// The patient's calendar of visits. Its dates and their words come from app/exports/visits.py.

#import "style.typ": *

#let data = json(bytes(sys.inputs.data))
#show: report.with(data, title: "Your visits", mark: eyebrow("For the patient"))
#set text(size: 11.5pt)

// The marks differ in fill, not in colour, for grey printers.
#let day-mark(kind, size, body) = box(
  width: size, height: size, radius: 50%,
  fill: if kind == "planned" { accent },
  stroke: if kind in ("planned", "likely") { 1.1pt + accent },
  align(center + horizon, text(
    fill: if kind == "planned" { white } else { ink },
    weight: if kind == none { 400 } else { 600 },
    body,
  )),
)

#let month(month) = {
  set text(size: 9pt, number-width: "tabular")
  block(below: 8pt, text(size: 10.5pt, weight: 600, month.name))
  grid(
    columns: (1fr,) * 7,
    align: center + horizon,
    row-gutter: 2pt,
    ..("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun").map(name => pad(bottom: 3pt, small(name))),
    ..month.days.map(((day, kind)) => if day > 0 { day-mark(kind, 16pt, str(day)) }),
  )
}

#block(above: 0pt, below: 12pt, pad(top: 8pt, text(size: 24pt, weight: 600)[Your visits]))
#text(size: 10pt, fill: muted, breakable(
  (data.patient, data.study, "Printed on " + data.printed).filter(part => part != none).join(" · "),
))
#v(8pt)

#if data.visits == () {
  panel(accent, accent-soft, pad(y: 8pt, text(size: 14pt, data.no_visits)))
} else {
  table(
    columns: (30pt, 1fr, auto),
    align: (left + horizon, left + horizon, right + horizon),
    inset: (x: 8pt, y: 8pt),
    stroke: (x, y) => (bottom: hairline),
    fill: (x, y) => if y == 0 { accent-soft },
    ..data.visits.map(visit => (
      day-mark(visit.kind, 12pt, none),
      [
        #let has-day = visit.kind in ("planned", "likely")
        #text(size: 13pt, weight: if has-day { 600 } else { 400 }, visit.when) \
        #text(fill: if has-day { ink } else { muted }, visit.purpose)
      ],
      text(size: 10pt, fill: muted, visit.note),
    )).flatten(),
  )
}

#if data.months != () {
  block(above: 20pt, grid(columns: (1fr,) * 3, column-gutter: 20pt, ..data.months.map(month)))
}

#block(above: 20pt, text(size: 10.5pt, list(
  spacing: 8pt,
  ..if data.visits != () {
    ([Each blood test can move the later dates, and you will need more tests than are shown here.],)
  },
  [This page replaces any older one. If your clinic tells you something else, follow your clinic.],
  [Tell your clinic if you feel unwell, or cannot come.],
)))
#block(above: 24pt, text(size: 10.5pt)[Clinic's phone number: #box(width: 60mm, line(length: 100%, stroke: rule))])
