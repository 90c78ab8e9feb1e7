// Reads options by name, wherever they are given. One that bears on what is written or trusted is obeyed or refused.
import { homedir } from 'node:os'
import { UsageError } from '../util/errors.js'
import { namesAHash, plainName } from '../util/option-keys.js'
import { quoted } from '../util/text.js'
import { ARIA2_OPTIONS, TRUE_OF_THE_DAEMON } from './aria2.js'
import { isOffered, OPTIONS, type OptionRow, type Place, type Settings } from './table.js'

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

export const withHome = (path: string): string => path.replace(/^~(?=$|[\\/])/, homedir)

function whyNotOffered({ flag, scope, only }: OptionRow, place: Place): string {
  const inGet = place === 'get' || place === 'list'
  if (only === 'daemon' && inGet) return 'it is for "rootget daemon start"'
  if (only === 'get' && !inGet) return 'give it to "rootget get" or "rootget add"'
  if (scope !== 'client') return 'it describes one download, so give it with that download'
  return inGet ? `give --${flag} on the command line` : `start the daemon with --${flag}`
}

/** Why an option that `place` does not offer is refused. Nothing if it can be passed over. */
function refusalOf(name: string, text: string, place: Place): string | undefined {
  if (text === '') return undefined
  const [row] = ROWS_BY_NAME.get(name) ?? []
  if (row) {
    // Off is the default of a switch, unless it has a `--no-` form.
    const isDefault =
      (row.kind.parse(text) === false && !row.no) ||
      [row.default, row.aria2Default].some((value) => value && withHome(value) === withHome(text))
    return row.harmless || isDefault ? undefined : whyNotOffered(row, place)
  }
  const foreign = ARIA2_BY_NAME.get(name)
  if (foreign) {
    const isMet = foreign.met.some((value) => withHome(value) === withHome(text))
    if (!foreign.refused || isMet || (place === 'daemon' && TRUE_OF_THE_DAEMON.includes(name)))
      return undefined
    return foreign.reason
  }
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

export function setOption(settings: Settings, row: OptionRow, text: string): void {
  Object.assign(settings, { [row.key]: valueOf(row, text, settings[row.key]) })
}

const ADDING = OPTIONS.filter(({ adds }) => adds)

/** A download's own settings, over those that it shares with others. */
export function over<T extends Settings>(shared: T, own: Settings): T {
  const settings = { ...shared, ...own }
  for (const { key } of ADDING) {
    if (shared[key] && own[key]) Object.assign(settings, { [key]: [shared[key], own[key]].flat() })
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
    if (row) setOption(settings, row, text)
    else onIgnored?.(name)
  }
  return settings
}
