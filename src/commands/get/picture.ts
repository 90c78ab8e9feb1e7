// Words the progress of downloads: as a picture that fits a terminal, or as lines for a log.
import type cliTruncate from 'cli-truncate'
import type { DownloadStatus, SourceStatus } from '../../download/types.js'
import { countText, durationText, sizeText, speedText } from '../../util/format.js'
import { printable } from '../../util/text.js'
import { labelOf } from './results.js'
import type { Tally } from './tally.js'

const SOURCES_SHOWN = 8
/** From these widths on there is room for: a source's bytes and a bar; the title beside the figures. */
const MEDIUM_COLUMNS = 60
const WIDE_COLUMNS = 100
const MEDIUM_BAR = 10
const WIDE_BAR = 24

export interface SetUnderWay {
  readonly tally: Tally
  /** Bytes a second, with those of small files that never become downloads. */
  speed(): number
}

export interface Screen {
  readonly columns: number
  readonly rows: number
  /** It is an ES module, which the built command can load only by `import()`. */
  readonly truncate: typeof cliTruncate
}

/** A download, or a set as a whole. */
type Whole = Pick<DownloadStatus, 'phase' | 'size' | 'completedBytes' | 'speed' | 'secondsLeft'> & {
  readonly title: string
}

function wholeOf(status: DownloadStatus): Whole {
  const counts = status.countFiles?.()
  const files = counts && `${counts.done + counts.skipped} of ${countText(counts.total, 'file')}`
  return { ...status, title: joined([files, status.name ?? status.sources[0]?.source]) }
}

function wholeOfSet(set: SetUnderWay, statuses: readonly DownloadStatus[]): Whole {
  const { size, failures } = set.tally
  let { total, completedBytes } = set.tally
  let files = set.tally.done + set.tally.skipped
  for (const status of statuses) {
    const counts = status.countFiles?.()
    total += counts ? counts.total - 1 : 0
    files += counts ? counts.done + counts.skipped : 0
    completedBytes += status.completedBytes
  }
  const speed = set.speed()
  return {
    ...{ size, completedBytes, speed },
    title: `${files} of ${countText(total, 'file')}${failures > 0 ? `, ${failures} failed` : ''}`,
    phase: speed > 0 ? 'downloading' : (statuses[0]?.phase ?? 'connecting'),
    secondsLeft: size !== undefined && speed > 0 ? Math.max(0, size - completedBytes) / speed : undefined,
  }
}

const joined = (parts: readonly (string | false | undefined)[]): string => parts.filter(Boolean).join('  ')

const shareOf = ({ size, completedBytes }: Whole): number => (size ? Math.min(1, completedBytes / size) : 0)

const percentOf = (whole: Whole): string => `${Math.floor(100 * shareOf(whole))}%`

const paceOf = ({ phase, speed }: Whole): string => (phase === 'downloading' ? speedText(speed) : phase)

/** The most important first. */
function figuresOf(whole: Whole): string[] {
  const { size, completedBytes, secondsLeft } = whole
  const amount = size ? `${percentOf(whole)} of ${sizeText(size)}` : sizeText(completedBytes)
  return [amount, paceOf(whole), ...(secondsLeft === undefined ? [] : [`${durationText(secondsLeft)} left`])]
}

/** `start` is ASCII. A name loses its middle, since both of its ends tell it from others. */
function fitted(start: string, name: string, { columns, truncate }: Screen): string {
  const width = columns - 1
  const room = width - start.length
  if (room < 1) return start.slice(0, width)
  // The cut may keep the whole of a wide character, of which only half fits.
  const text = printable(name)
  return start + (truncate(text, room) === text ? text : truncate(text, room - 1, { position: 'middle' }))
}

function headLines(whole: Whole, screen: Screen): string[] {
  const { columns } = screen
  const width = columns - 1
  const barWidth = columns >= WIDE_COLUMNS ? WIDE_BAR : MEDIUM_BAR
  const bar = `[${'#'.repeat(Math.floor(shareOf(whole) * barWidth)).padEnd(barWidth, '-')}]`
  const parts = [columns >= MEDIUM_COLUMNS && Boolean(whole.size) && bar, ...figuresOf(whole)]
  while (parts.length > 2 && joined(parts).length > width) parts.pop()
  if (columns >= WIDE_COLUMNS) return [fitted(`${joined(parts)}  `, whole.title, screen)]
  return [fitted('', whole.title, screen), joined(parts).slice(0, width)]
}

function sourceLine(source: SourceStatus, screen: Screen): string {
  const { state, speed, bytes, reason } = source
  const doing = (state === 'active' ? speedText(speed) : state).padStart(11)
  const start =
    screen.columns >= MEDIUM_COLUMNS ? `  ${doing}  ${sizeText(bytes).padStart(9)}  ` : `${doing}  `
  return fitted(start, `${labelOf(source)}${state !== 'active' && reason ? `: ${reason}` : ''}`, screen)
}

function downloadLines(status: DownloadStatus, screen: Screen): string[] {
  const busiest = status.sources.toSorted((a, b) => b.bytes - a.bytes).slice(0, SOURCES_SHOWN)
  const shown = status.sources.filter((source) => busiest.includes(source))
  return [...headLines(wholeOf(status), screen), ...shown.map((source) => sourceLine(source, screen))]
}

function memberLine(status: DownloadStatus, screen: Screen): string {
  const whole = wholeOf(status)
  const amount = whole.size ? percentOf(whole) : sizeText(whole.completedBytes)
  return fitted(`${amount.padStart(6)} ${paceOf(whole).padStart(11)}  `, whole.title, screen)
}

/** A set has a line for each download under way, and a single download one for each source. */
export function pictureOf(
  statuses: readonly DownloadStatus[],
  set: SetUnderWay | undefined,
  screen: Screen,
): string[] {
  const lines = set
    ? [...headLines(wholeOfSet(set, statuses), screen), ...statuses.map((each) => memberLine(each, screen))]
    : statuses.flatMap((status) => downloadLines(status, screen))
  return lines.slice(0, Math.max(1, screen.rows - 2))
}

export function logLines(statuses: readonly DownloadStatus[], set: SetUnderWay | undefined): string[] {
  const wholes = set ? [wholeOfSet(set, statuses)] : statuses.map(wholeOf)
  return wholes.map((whole) => joined([...figuresOf(whole), whole.title]))
}
