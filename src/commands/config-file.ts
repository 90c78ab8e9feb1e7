// A file of `name=value` lines: the daemon's config, and aria2.conf.
import { existsSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { decodeText, linesOf, readDocument, requireDecoded } from '../link/text.js'
import { admit, isKnown, setFromFile } from '../options/read.js'
import type { Settings } from '../options/table.js'
import { ExitCode, FormatError, messageOf, NotFoundError, UsageError } from '../util/errors.js'
import { quoted } from '../util/text.js'
import { MiB } from '../util/units.js'

export const MAX_CONFIG_BYTES = MiB

export interface Config {
  readonly settings: Settings
  /** The names of the options that were passed over. */
  readonly ignored: string[]
}

type ConfigPlace = 'daemon' | 'aria2c'

/** Returns the option's name if it was passed over. */
function applyLine(settings: Settings, line: string, path: string, place: ConfigPlace): string | undefined {
  const [, given = '', rest = ''] = /^([\w-]+)\s*=\s*(.*)$/.exec(line) ?? []
  // The line may hold the secret, so it is not quoted.
  if (!given) throw new UsageError('a line must read "name=value"')
  const name = isKnown(given.toLowerCase()) ? given.toLowerCase() : given
  // The daemon's state folder is where this file is looked for.
  if (place === 'daemon' && (!isKnown(name) || name === 'state'))
    throw new UsageError(`${quoted(name)} is not a setting`)
  const inQuotes = /^(["'])(.*)\1(\s+#.*)?$/.exec(rest)?.[2]
  const text =
    inQuotes ??
    rest
      .split(/\s#(?:\s|$)/, 1)
      .join('')
      .trimEnd()
  const row = admit(name, text, place)
  if (!row) return name
  // aria2 has no comments after a value, so where the whole would do as one, either may be meant.
  if (inQuotes === undefined && text !== rest && row.kind.parse(rest) !== undefined)
    throw new UsageError(`"#" may start a comment or be part of ${name}: put the value in quotes`)
  // aria2 takes a path as it would on its command line.
  const isRelativeToFile = place === 'daemon' && !(row.key === 'log' && text === '-')
  setFromFile(settings, row, text, (value) => (isRelativeToFile ? resolve(dirname(path), value) : value))
  return undefined
}

export function parseConfig(bytes: Uint8Array, path: string, place: ConfigPlace): Config {
  const settings: Settings = {}
  const ignored = new Set<string>()
  for (const [line, number] of linesOf(decodeText(bytes, path, ExitCode.usage))) {
    requireDecoded(line, `${path}, line ${number}`, ExitCode.usage)
    try {
      const name = applyLine(settings, line.trim(), path, place)
      if (name) ignored.add(name)
    } catch (error) {
      throw new UsageError(`${path}, line ${number}: ${messageOf(error)}`)
    }
  }
  return { settings, ignored: [...ignored] }
}

/** A file that is not there is empty, unless it is `required`. */
export async function readConfig(path: string, place: ConfigPlace, required: boolean): Promise<Config> {
  const bytes = await readDocument(path, undefined, MAX_CONFIG_BYTES).catch((error: unknown) => {
    if (error instanceof FormatError)
      throw new UsageError(`${path} is larger than ${MAX_CONFIG_BYTES} bytes, so it is no config file`)
    if (existsSync(path)) throw error
    if (required) throw new NotFoundError(`there is no config file ${path}`)
    return new Uint8Array()
  })
  return parseConfig(bytes, path, place)
}
