// The lines that wrappers of aria2c parse: its progress line, its summary and its table of results.
import { printable, redactUrl } from '../../util/text.js'

/** A download, while it runs and after. */
export interface Item {
  readonly torrentFiles?: () => readonly { path: string; isChosen: boolean }[]
  readonly gid: string
  /** Its file once that has a name, and its first address. */
  readonly path?: string
  readonly uri: string
  /** Its own `dir`, as it was given. */
  readonly dir?: string
  /** No source has answered, so `path` is only made from its address. */
  readonly isUnnamed?: boolean
  readonly size?: number
  readonly completedBytes: number
  /** Bytes a second. Of one that has ended, the average. */
  readonly speed: number
  readonly connections?: number
  readonly secondsLeft?: number
}

/** Without credentials. Of a link that is its hash, since its mirrors may have logins. */
export const shownAddress = (uri = ''): string =>
  /^\s*(magnet|urn):/i.test(uri) ? (/urn:[^&]*/i.exec(uri)?.[0] ?? 'magnet:') : redactUrl(uri)

export type Stat = 'OK' | 'ERR' | 'INPR' | 'RM'
export type Result = Item & { readonly stat: Stat }

export type SizeText = (bytes: number) => string

const UNITS = ['B', 'KiB', 'MiB', 'GiB']
/** From nine tenths of a unit on, it is shown in that unit. */
const NEXT_UNIT_FROM = 922
const SHOWN_IN_LINE = 5
const WIDTH = 79

/** Cut, never rounded, with one decimal below ten. */
export const shortSize: SizeText = (bytes) => {
  if (bytes < 1024) return `${Math.floor(bytes)}B`
  let [value, unit] = [bytes, 0]
  for (; value >= NEXT_UNIT_FROM && unit < UNITS.length - 1; unit++) value /= 1024
  return `${value < 10 ? (Math.floor(value * 10) / 10).toFixed(1) : Math.floor(value)}${UNITS[unit]}`
}

export const exactSize: SizeText = (bytes) => `${Math.floor(bytes)}B`

function timeText(seconds: number): string {
  const parts = {
    h: Math.floor(seconds / 3600),
    m: Math.floor(seconds / 60) % 60,
    s: Math.floor(seconds) % 60,
  }
  return Object.entries(parts)
    .map(([unit, count]) => (count > 0 ? `${count}${unit}` : ''))
    .join('')
}

const percentOf = ({ size, completedBytes }: Item): number | undefined =>
  size ? Math.floor((100 * completedBytes) / size) : undefined

function shareText(item: Item, sizeText: SizeText): string {
  const percent = item.size ? `(${percentOf(item)}%)` : ''
  return `#${item.gid.slice(0, 6)} ${sizeText(item.completedBytes)}/${sizeText(item.size ?? 0)}${percent}`
}

function itemLine(item: Item, sizeText: SizeText): string {
  const left = timeText(item.secondsLeft ?? 0)
  return `[${shareText(item, sizeText)} CN:${item.connections ?? 0} DL:${sizeText(item.speed)}${left && ` ETA:${left}`}]`
}

export function progressLine(items: readonly Item[], sizeText: SizeText): string {
  const [first, second] = items
  if (first && !second) return itemLine(first, sizeText)
  const speed = items.reduce((sum, item) => sum + item.speed, 0)
  const shares = items.slice(0, SHOWN_IN_LINE).map((item) => `[${shareText(item, sizeText)}]`)
  const more = items.length - SHOWN_IN_LINE
  return `[DL:${sizeText(speed)}]${shares.join('')}${more > 0 ? `(+${more})` : ''}`
}

export function summaryLines(items: readonly Item[], sizeText: SizeText, now: Date): string[] {
  const [weekday, month, day, year] = now.toDateString().split(' ')
  const time = `${weekday} ${month} ${day?.replace(/^0/, ' ')} ${now.toTimeString().slice(0, 8)} ${year}`
  return [
    ` *** Download Progress Summary as of ${time} *** `,
    '='.repeat(WIDTH),
    ...items.flatMap((item) => [
      itemLine(item, sizeText),
      `FILE: ${printable(item.path ?? '')}`,
      '-'.repeat(WIDTH),
    ]),
    '',
  ]
}

const LEGEND: Record<Stat, string> = {
  OK: 'download completed',
  ERR: 'error occurred',
  INPR: 'download in-progress',
  RM: 'download removed',
}

export function resultLines(results: readonly Result[], isFull: boolean): string[] {
  const line = (gid: string, stat: string, speed: string, percent: string, place: string): string =>
    [gid.padEnd(6), stat.padEnd(4), speed, ...(isFull ? [percent.padStart(3)] : []), place].join('|')
  const rows = results.map((result) => {
    const { gid, stat, speed, path, uri } = result
    const place = stat === 'ERR' && result.completedBytes === 0 ? uri : (path ?? uri)
    const percent = String(percentOf(result) ?? (stat === 'OK' ? 100 : '-'))
    return line(gid.slice(0, 6), stat, `${shortSize(speed)}/s`.padStart(11), percent, printable(place))
  })
  const heading = line('gid', 'stat', 'avg speed  ', '%', 'path/URI')
  const legend = Object.entries(LEGEND).filter(([stat]) => results.some((result) => result.stat === stat))
  return [
    '',
    'Download Results:',
    heading,
    heading.replace(/[^|]/g, '=').replaceAll('|', '+').padEnd(WIDTH, '='),
    ...rows,
    '',
    'Status Legend:',
    legend.map(([stat, meaning]) => `(${stat}):${meaning}.`).join(''),
  ]
}
