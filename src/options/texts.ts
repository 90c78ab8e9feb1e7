// Options as RPC carries them and the daemon stores them: aria2's names, and values that are strings.
import { UsageError } from '../util/errors.js'
import { quoted } from '../util/text.js'
import { KiB } from '../util/units.js'
import { admit, valueOf } from './read.js'
import { optionsFor, type OptionRow, type Place, type Settings } from './table.js'

export type Options = Readonly<Record<string, string>>

export const MAX_OPTION_LENGTH = 64 * KiB

const STORED = new Map([...optionsFor('add'), ...optionsFor('global')].map((row) => [row.name, row]))

/** An option that repeats has a line for each value. */
function valueOfLines(row: OptionRow, text: string): unknown {
  const shown = `the option ${quoted(row.name)}`
  if (row.kind.repeats) {
    const lines = text.split(/\r?\n/).filter((line) => line.trim() !== '')
    return lines.flatMap((line) => valueOf(row, line, undefined, shown))
  }
  if (/\p{Cc}/u.test(text)) throw new UsageError(`${shown} must be text without control characters`)
  return valueOf(row, text, undefined, shown)
}

/** Checks a caller's options, and gives their plain forms. An empty value stays, and means "unset". */
export function readOptions(given: Record<string, unknown>, place: Place): Options {
  const options: Record<string, string> = {}
  for (const [name, raw] of Object.entries(given)) {
    if (raw === null) continue
    const parts: unknown[] = Array.isArray(raw) ? raw : [raw]
    const isPlain = parts.every((part) => typeof part !== 'object')
    const text = isPlain ? parts.join('\n') : 'an object'
    const row = admit(name, text, place)
    if (!row) continue
    if (!isPlain || (Array.isArray(raw) && !row.kind.repeats)) {
      throw new UsageError(`the option ${quoted(name)} must be ${row.kind.wanted}`)
    }
    if (text.length > MAX_OPTION_LENGTH) {
      throw new UsageError(`the option ${name} is longer than ${MAX_OPTION_LENGTH} characters`)
    }
    const plain = text && row.kind.format(valueOfLines(row, text))
    if (plain && options[row.name] && options[row.name] !== plain) {
      throw new UsageError(`${row.flag} and ${row.name} are one option, and have two values`)
    }
    options[row.name] = plain || (options[row.name] ?? '')
  }
  return options
}

export function settingsOf(options: Options): Settings {
  const settings: Record<string, unknown> = {}
  for (const [name, text] of Object.entries(options)) {
    const row = STORED.get(name)
    if (row && text !== '') settings[row.key] = valueOfLines(row, text)
  }
  return settings
}

/** Those of `settings` that `place` takes. */
export function optionsOf(settings: Settings, place: Place): Options {
  const given = optionsFor(place).filter(({ key }) => settings[key] !== undefined)
  return Object.fromEntries(given.map(({ key, name, kind }) => [name, kind.format(settings[key])]))
}

/** Later layers win. An empty value falls back on the first layer's. */
export function layered(defaults: Options, ...layers: Options[]): Record<string, string> {
  const given = Object.entries(Object.assign({}, ...layers) as Options).filter(([, value]) => value !== '')
  return { ...defaults, ...Object.fromEntries(given) }
}

/** A new download's options, over what it takes from the global ones. */
export function inherit(global: Options, own: Options): Record<string, string> {
  const defaults = Object.entries(global).filter(([name]) => STORED.get(name)?.scope === 'download')
  const options = layered(Object.fromEntries(defaults), own)
  for (const [name, shared] of defaults) {
    if (!STORED.get(name)?.adds || !own[name]) continue
    // A client's retry sends back the shared lines too.
    options[name] = [...new Set(`${shared}\n${own[name]}`.split('\n'))].join('\n')
  }
  return options
}
