// Draws the points of app/exports/pdf.py. Each series has its own shape, for grey printers.

#import "style.typ": *

#let teal = (line: rgb("#0b7482"), band: rgb("#cbe3e6"))
#let grey = (line: muted, band: rgb("#e2e7ea"))
#let threshold-line = (paint: ink, thickness: 0.7pt, dash: "dashed")
#let lane = 11pt

#let marks(colour) = {
  let triangle(fill) = polygon(fill: fill, stroke: 0.7pt + colour, (0pt, 5pt), (2.6pt, 0pt), (5.2pt, 5pt))
  let cross = text(size: 11pt, weight: 600, fill: rgb("#9a5b00"), top-edge: "bounds", bottom-edge: "bounds", "×")
  (
    counts: (circle(radius: 1.8pt, fill: ink, stroke: 0.3pt + white), "Count"),
    outliers: (cross, "Unexpected count"),
    given: (square(size: 3.8pt, fill: ink), "Injection given"),
    advised: (triangle(colour), "Advised"),
    later: (triangle(white), "Forecast injection"),
  )
}

#let legend(chart, bands, marks) = {
  let swatch(fill, stroke) = box(width: 14pt, height: 6pt, fill: fill, align(horizon, line(length: 100%, stroke: stroke)))
  let entries = bands.map(((_, colours, name)) => (swatch(colours.band, 1pt + colours.line), name))
  entries.push((swatch(none, threshold-line), "Threshold, " + chart.threshold.text))
  entries += marks.pairs().filter(((kind, _)) => chart.at(kind) != ()).map(pair => pair.at(1))
  entries.map(((mark, name)) => box(grid(columns: 2, align: horizon, column-gutter: 3pt, mark, small(name)))).join(h(8pt))
}

#let plot(chart, bands, marks, width, height) = {
  let at((x, y)) = (x * width, (1 - y) * height)
  let centred((x, y), body) = place(dx: x - 30pt, dy: y - 6pt, box(width: 60pt, height: 12pt, align(center + horizon, body)))
  let beside(y, name) = place(dx: -34pt, dy: y - 2.6pt, box(width: 30pt, align(right, small(name))))
  let across(y, stroke) = place(line(start: (0pt, y), length: width, stroke: stroke))

  for (y, name) in chart.count_ticks {
    across((1 - y) * height, hairline)
    beside((1 - y) * height, name)
  }
  // The injections have a lane of their own, where no low count can hide them.
  across(height + lane, rule)
  for (x, name) in chart.date_ticks {
    place(line(start: (x * width, height + lane), angle: 90deg, length: 2.5pt, stroke: rule))
    centred((calc.min(x * width, width - 16pt), height + lane + 8pt), small(name))
  }
  for (band, colours, _) in bands { place(polygon(fill: colours.band, ..band.outline.map(at))) }
  across((1 - chart.threshold.at) * height, threshold-line)
  if chart.as_of != none {
    place(line(start: at((chart.as_of, 0)), end: at((chart.as_of, 1)), stroke: (paint: muted, thickness: 0.6pt, dash: "dotted")))
    centred((calc.min(chart.as_of * width, width - 14pt), -5pt), small("Plan date"))
  }
  for (band, colours, _) in bands {
    let (first, ..rest) = band.median.map(at)
    place(curve(stroke: (paint: colours.line, thickness: 1.1pt, join: "round"), curve.move(first), ..rest.map(curve.line)))
  }
  for kind in ("counts", "outliers") {
    for point in chart.at(kind) { centred(at(point), marks.at(kind).first()) }
  }
  for kind in ("given", "later", "advised") {
    for x in chart.at(kind) { centred((x * width, height + lane / 2), marks.at(kind).first()) }
  }
}

// A plan that is not advice loses its colour.
#let cd4-chart(chart, is-advice, height) = block(breakable: false, {
  let colours = if is-advice { teal } else { grey }
  let bands = ((chart.past, grey, "Fitted past"), (chart.forecast, colours, "Forecast")).filter(band => band.first() != none)
  let marks = marks(colours.line)
  let drawing = layout(space => box(width: space.width, height: height, plot(chart, bands, marks, space.width, height)))
  figure(
    alt: "CD4 in cells per microlitre against the date. The tables give the counts and the injections.",
    pad(left: 24pt, right: 2pt, top: 7pt, bottom: lane + 13pt, align(left, drawing)),
  )
  block(above: 4pt, pad(left: 24pt, legend(chart, bands, marks)))
})
