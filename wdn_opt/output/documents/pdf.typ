// The PDF's layout. All its words and figures come from content.json, as strings: see chapters.py.

#let content = json("content.json")
#let (blue, green, vermilion, grey) = ("#005A8E", "#009E73", "#D55E00", "#59636E").map(rgb)
#let most-unbroken-rows = 12 // a table of so few stays on one page
#let footer = context text(8pt, grey)[#content.title. #content.subject #h(1fr) #counter(page).display()]

#set document(title: content.title, author: content.author)
#set page(paper: content.paper, margin: 2cm, footer: footer)
#set text(font: ("Libertinus Serif", "DejaVu Sans"), size: 11pt, number-width: "tabular")
#set heading(numbering: "1.1")
#show heading: set text(blue)
#show heading.where(level: 1): set block(above: 2em, below: 1em)
#show heading.where(level: 2): set block(above: 1.6em, below: 0.8em)

#let banner(colour, body) = block(
  width: 100%, inset: 9pt, fill: colour.lighten(90%), stroke: (left: 3pt + colour), body,
)

// A wide table gets smaller type, so that no figure is cut or wrapped.
#let typeset-table(block) = layout(room => {
  let widths = block.columns.map(column => column.width + if column.is_text { 3.5 } else { 2 })
  let size = calc.clamp(room.width / widths.sum() / 0.47pt, 6, 9.5) * 1pt
  let rows = array.zip(..block.columns.map(column => column.cells))
  let is-total(row) = block.has_total and row == rows.len()
  set text(size)
  set par(leading: 0.45em)
  show regex("\\(\\S+\\)"): box // a unit stays on one line
  show table.cell: cell => if cell.y == 0 or is-total(cell.y) { strong(cell) } else { cell }
  table(
    columns: widths.map(width => width / calc.max(widths.sum(), 70) * room.width),
    align: (x, y) => if block.columns.at(x).is_text { left } else { right } + if y == 0 { bottom } else { top },
    inset: (x, y) => (left: if x > 0 and block.columns.at(x).is_text { 1.1em } else { 0.3em }, right: 0.3em, y: 0.42em),
    stroke: (x, y) => (top: if y <= 1 or is-total(y) { 0.6pt } else { 0.3pt + luma(210) }, bottom: 0.6pt),
    table.header(..block.columns.map(column => column.heading)),
    ..rows.flatten().map(cell => table.cell(breakable: false, cell)),
  )
})

#let typeset = (
  chapter: block => {
    if block.starts_page { pagebreak(weak: true) }
    if block.is_appendix { heading(numbering: none, "Appendix: " + lower(block.title)) } else { heading(block.title) }
  },
  section: part => {
    heading(level: 2, numbering: none, outlined: part.is_listed, part.title)
    if part.about != "" { block(sticky: true, part.about) }
  },
  paragraph: block => if block.is_grave { banner(vermilion, block.words) } else { par(block.words) },
  table: part => block(breakable: part.columns.first().cells.len() > most-unbroken-rows, typeset-table(part)),
  facts: block => {
    set text(9.5pt)
    table(columns: (1fr, 4fr), stroke: (x: none, y: 0.3pt + luma(210)), ..block.rows.flatten())
  },
  picture: block => align(center, image(block.figure.file, width: 100%)),
  // A drawing has its own title block, so its headings are only for the contents.
  sheet: block => {
    let (width, height) = block.figure.inches.map(side => side * 1in)
    page(width: width, height: height, margin: 0pt, footer: none, {
      if "chapter" in block { place(hide(heading(block.chapter))) }
      place(hide(heading(level: 2, numbering: none, block.title)))
      place(image(block.figure.file, width: width))
      place(bottom + right, dx: -1cm, dy: -4mm, context text(8pt, grey, counter(page).display()))
    })
  },
)

// Page one. The map takes the room that is left.
#page(footer: none, grid(
  rows: (auto, 1fr),
  {
    text(22pt, blue, weight: "bold", content.title)
    v(-0.4em)
    text(13pt, content.subject)
    grid(columns: 2, column-gutter: 1em, row-gutter: 0.5em, ..content.credits.map(((role, name)) => (text(grey, role), name)).flatten())
    banner(if content.verdict.is_sound { green } else { vermilion })[
      #strong(content.verdict.words) #content.verdict.before
      #if content.verdict.doubts != () { list(..content.verdict.doubts) }
    ]
    text(9.5pt, grid(columns: (auto, 1fr), column-gutter: 1em, row-gutter: 0.7em, ..content.outline.map(((item, words)) => (text(grey, item), words)).flatten()))
    heading(level: 2, numbering: none, outlined: false)[What to build]
    typeset-table(content.work)
    heading(level: 2, numbering: none, outlined: false)[What it costs]
    show grid.cell.where(y: content.costs.len() - 1): strong
    grid(columns: 2, align: (left, right), column-gutter: 2em, row-gutter: 0.55em, ..content.costs.flatten())
    text(9.5pt, content.contingency)
    v(0.5em)
  },
  image(content.map.file, width: 100%, height: 100%, fit: "contain"),
))

#outline(depth: 2)
#for block in content.blocks { typeset.at(block.kind)(block) }
