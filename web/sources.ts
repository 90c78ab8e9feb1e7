// Who sends what: the segment map, the speed plot and the table, which share each source's colour.
import { Cell, type DownloadDetail } from '../src/daemon/views.js'
import { sizeText, speedText } from '../src/util/format.js'
import type { SourceStatus } from '../src/download/types.js'
import { h, keyedList, setText, showText, type Part } from './dom.js'
import { drawPlot } from './plot.js'

const COLOURS = 8
const PLOT_SECONDS = 60
/** The least that the plot spans, so that a new one is not a sliver. */
const FIRST_SECONDS = 10

const colourOf = (source: number): string => `source-${source % COLOURS}`

const STATES = {
  active: ['Sending', 'good'],
  idle: ['Idle', 'plain'],
  resting: ['Resting', 'warn'],
  'set-aside': ['Set aside', 'warn'],
  lied: ['Sent bad data', 'bad'],
} as const

/** A mirror by its host, and a peer by the end of its id. */
function shortName({ source, kind }: SourceStatus): string {
  return kind === 'mirror' ? (/\/\/([^/]+)/.exec(source)?.[1] ?? source) : `Peer …${source.slice(-8)}`
}

export function segmentMap(): Part<DownloadDetail> {
  const grid = Object.assign(h('div.map'), { role: 'img' })
  const onDisk = h('span', h('i.swatch.on-disk'), 'On disk before')
  const legend = h('div.legend', onDisk, h('span', h('i.swatch.missing'), 'Missing'))
  const element = h('section', h('div.line', h('h3', 'Segments, by source'), legend), grid)
  return {
    element,
    update({ map, sources }) {
      element.hidden = map.length === 0
      onDisk.hidden = !map.includes(Cell.onDisk)
      const held = map.filter((cell) => cell !== Cell.missing).length
      grid.ariaLabel = `Segment map: ${held} of ${map.length} parts are here`
      map.forEach((cell, index) => {
        const box = (grid.children[index] ?? grid.appendChild(h('i'))) as HTMLElement
        const source = sources[cell]
        box.className = source ? colourOf(cell) : cell === Cell.missing ? 'missing' : 'on-disk'
        box.title = source ? shortName(source) : ''
      })
    },
  }
}

export function speedPlot(): Part<DownloadDetail> {
  const scale = h('span.scale')
  const span = h('span.muted')
  const area = h('div.area')
  const element = h('section', h('div.line', h('h3', 'Speed, by source'), span), h('div.plot', area, scale))
  const history: number[][] = []
  let sampledAt = -Infinity
  return {
    element,
    update({ status, sources }) {
      element.hidden = status !== 'active' || sources.length === 0
      const second = Math.floor(performance.now() / 1000)
      // A gap, as when the tab was hidden, would be drawn as if no time had passed.
      if (element.hidden || second - sampledAt > 3) history.length = 0
      if (second === sampledAt) history.pop()
      sampledAt = second
      if (history.push(sources.map(({ speed }) => speed)) > PLOT_SECONDS + 1) history.shift()
      const series = sources.map((_, index) => ({
        colour: colourOf(index),
        values: history.map((speeds) => speeds[index] ?? 0),
      }))
      const seconds = Math.max(FIRST_SECONDS, history.length - 1)
      setText(scale, speedText(drawPlot(area, series, seconds)))
      setText(span, `Last ${seconds} s`)
    },
  }
}

function sourceRow(): Part<SourceStatus> {
  const swatch = h('i')
  const name = h('span.name')
  const way = h('span.muted')
  const reason = h('p.muted.reason')
  const badge = h('span')
  const speed = h('td.number')
  const kept = h('td.number.wide')
  return {
    element: h('tr', h('td', h('div.who', swatch, name, way), reason), h('td', badge), speed, kept),
    update(source, index) {
      const [label, tone] = STATES[source.state]
      swatch.className = `swatch ${colourOf(index)}`
      name.title = source.source
      setText(name, shortName(source))
      setText(way, source.transport)
      showText(reason, source.reason)
      badge.className = `badge ${tone}`
      setText(badge, label)
      setText(speed, source.speed >= 1 ? speedText(source.speed) : '–')
      setText(kept, sizeText(source.bytes))
    },
  }
}

export function sourceTable(): Part<DownloadDetail> {
  const body = h('tbody')
  const head = h(
    'tr',
    h('th', 'Source'),
    h('th', 'State'),
    h('th.number', 'Speed'),
    h('th.number.wide', 'Kept'),
  )
  const element = h('section', h('table', h('thead', head), body))
  // Two mirrors may differ only in a query, which is not shown.
  const show = keyedList(body, ({ key }: SourceStatus & { key: string }) => key, sourceRow)
  return {
    element,
    update({ sources }) {
      element.hidden = sources.length === 0
      show(sources.map((source, index) => ({ ...source, key: String(index) })))
    },
  }
}
