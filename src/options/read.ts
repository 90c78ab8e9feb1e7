// Reads options by name, wherever they are given. One that bears on what is written or trusted is obeyed or refused.
import { UsageError } from '../util/errors.js'
import { namesAHash, plainName } from '../util/option-keys.js'
import { quoted } from '../util/text.js'
import { ARIA2_OPTIONS, PASSED_OVER_IN } from './aria2.js'
import { underDir, withHome, withVariables } from './paths.js'
import { isOffered, OPTIONS, type Key, type OptionRow, type Place, type Settings } from './table.js'

const ROWS_BY_NAME = new Map<string, OptionRow[]>()
for (const row of OPTIONS) {
  for (const name of new Set([row.flag, row.name]))
    ROWS_BY_NAME.set(name, [...(ROWS_BY_NAME.get(name) ?? []), row])
}
const ARIA2_BY_NAME = new Map(ARIA2_OPTIONS.map((option) => [option.name, option]))
const BY_PLAIN_NAME = new Map(
  [...ROWS_BY_NAME.keys(), ...ARIA2_BY_NAME.keys()].map((name) => [plainName(name), name]),
)

export const isKnown = (name: string): boolean => ROWS_BY_NAME.has(name) || ARIA2_BY_NAME.has(name)

function whyNotOffered({ flag, scope, only, instead }: OptionRow, place: Place): string {
  if (instead) return instead
  if (place === 'session') return `give --${flag} on the command line`
  const inGet = place === 'get' || place === 'list' || place === 'aria2c'
  if (only === 'daemon' && inGet) return 'it is for "rootget daemon start"'
  if (only === 'get' && !inGet) return 'give it to "rootget get" or "rootget add"'
  if (scope !== 'client') return 'it describes one download, so give it with that download'
  return inGet ? `give --${flag} on the command line` : `start the daemon with --${flag}`
}

const isAmong = (values: readonly string[] | undefined, text: string): boolean =>
  values?.some((value) => withHome(value) === withHome(text)) ?? false

/** Why an option that `place` does not offer is refused. Nothing if it can be passed over. */
function refusalOf(name: string, text: string, place: Place): string | undefined {
  if (text === '' || PASSED_OVER_IN[place]?.includes(name)) return undefined
  const [row] = ROWS_BY_NAME.get(name) ?? []
  if (row) {
    // Off is the default of a switch, unless it has a `--no-` form.
    const isDefault =
      (row.kind.parse(text) === false && !row.no) ||
      row.default === text ||
      isAmong(row.aria2Default?.split('|'), text)
    return row.harmless || isDefault ? undefined : whyNotOffered(row, place)
  }
  const foreign = ARIA2_BY_NAME.get(name)
  if (foreign) return foreign.refused && !isAmong(foreign.met, text) ? foreign.reason : undefined
  const meant = BY_PLAIN_NAME.get(plainName(name))
  if (!meant) return namesAHash(name) ? 'give a hash as checksum' : undefined
  const matters = offeredRow(meant, place) !== undefined || refusalOf(meant, text, place) !== undefined
  return matters ? `it is spelt ${meant}` : undefined
}

const offeredRow = (name: string, place: Place): OptionRow | undefined =>
  ROWS_BY_NAME.get(name)?.find((row) => isOffered(row, place))

/** The row to obey, or nothing for an option that can be passed over. Throws a UsageError for any other. */
export function admit(name: string, text: string, place: Place): OptionRow | undefined {
  const row = offeredRow(name, place)
  const refusal = row ? undefined : refusalOf(name, text, place)
  if (refusal) throw new UsageError(`the option ${quoted(name)} is refused: ${refusal}`)
  return row
}

/** The value of an option that is given as `text`, after `earlier`. `shown` is what to call it in an error. */
export function valueOf(row: OptionRow, text: string, earlier?: unknown, shown = row.name): unknown {
  const value = row.kind.parse(text)
  // The text may be a credential, so the message leaves it out.
  if (value === undefined) throw new UsageError(`${shown} must be ${row.kind.wanted}`)
  return row.kind.repeats ? [earlier ?? [], value].flat() : value
}

export function setOption(settings: Settings, row: OptionRow, text: string, shown?: string): void {
  Object.assign(settings, { [row.key]: valueOf(row, text, settings[row.key], shown) })
}

/** An empty one of these is more likely a script's variable that was not set than a wish for less safety. */
const NEVER_EMPTY: readonly Key[] = [
  'checksum',
  'tree',
  'size',
  'range',
  'selectFile',
  'rpcSecret',
  'swarmKey',
]

/** Whether the text is an empty value that means "not given", as in aria2. */
export const isUnset = ({ key, kind }: OptionRow, text: string): boolean =>
  text === '' && !NEVER_EMPTY.includes(key) && (kind.isPath === true || kind.parse(text) === undefined)

/** For a line of a list or a config file. `located` sees each path, once its variables are filled in. */
export function setFromFile(
  settings: Settings,
  row: OptionRow,
  text: string,
  located = (path: string): string => path,
): void {
  if (isUnset(row, text)) return
  setOption(settings, row, row.kind.isPath && text !== '' ? located(withVariables(text)) : text)
}

const ADDING = OPTIONS.filter(({ adds }) => adds)

/** A download's own settings, over those that it shares with others. */
export function over<T extends Settings>(shared: T, own: Settings): T {
  const settings = Object.assign({}, shared, own)
  for (const { key } of ADDING) {
    if (shared[key] && own[key])
      Object.assign(settings, { [key]: [...new Set([shared[key], own[key]].flat())] })
  }
  return settings
}

/** The settings of one entry of a list. `onIgnored` hears of each option that is passed over. */
export function readEntry(
  options: Iterable<readonly [name: string, text: string]>,
  place: Place,
  onIgnored?: (name: string) => void,
): Settings {
  const settings: Settings = {}
  for (const [name, text] of options) {
    const row = admit(name, text, place)
    if (row) setFromFile(settings, row, text)
    else onIgnored?.(name)
  }
  if (settings.out !== undefined) settings.out = underDir(settings.out)
  return settings
}

/** What aria2's `referer=*` stands for: the download's own address. Mirrors share it, so it holds no credentials. */
export function ownAddress(inputs: readonly string[]): string {
  const url = URL.parse(inputs.find((input) => /^\s*https?:/i.test(input)) ?? '')
  return url ? url.origin + url.pathname : ''
}
