// A daemon's settings: its flags, over the lines of its config file.
import { homedir } from 'node:os'
import { dirname, join, resolve } from 'node:path'
import { readFile, stat } from 'node:fs/promises'
import type { DaemonSettings } from '../../daemon/settings.js'
import { daemonFiles } from '../../daemon/state.js'
import { decodeText, linesOf, requireDecoded } from '../../link/text.js'
import { clientOptions, headersOf } from '../../options/requests.js'
import { admit, isKnown, setOption, withHome } from '../../options/read.js'
import { DEFAULTS, type Settings } from '../../options/table.js'
import { optionsOf } from '../../options/texts.js'
import { swallow } from '../../util/debug-log.js'
import { ExitCode, fileError, messageOf, NotFoundError, UsageError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import { KiB, MiB } from '../../util/units.js'
import { note } from '../common.js'
import { stateFolder } from './connect.js'
import type { StartFlags } from './flags.js'

export const MAX_CONFIG_BYTES = MiB
const MIN_LOG_BYTES = 4 * KiB

/** Returns the option's name if it was passed over. */
function applyLine(settings: Settings, line: string, folder: string): string | undefined {
  const [, name = '', , text = ''] = /^([\w-]+)\s*=\s*(["']?)(.*)\2$/.exec(line) ?? []
  // The line may hold the secret, so it is not quoted.
  if (!name) throw new UsageError('a line must read "name=value"')
  // The state folder is where this file is looked for.
  if (!isKnown(name) || name === 'state') throw new UsageError(`${quoted(name)} is not a setting`)
  const row = admit(name, text, 'daemon')
  if (!row) return name
  const isPath = row.kind.isPath && !(row.key === 'log' && ['', '-'].includes(text))
  setOption(settings, row, isPath ? resolve(folder, withHome(text)) : text)
  return undefined
}

async function readConfig(path: string, required: boolean): Promise<Settings> {
  const stats = await stat(path).catch(swallow)
  if (!stats && required) throw new NotFoundError(`there is no config file ${path}`)
  if (!stats) return {}
  if (stats.size > MAX_CONFIG_BYTES) {
    throw new UsageError(`${path} is larger than ${MAX_CONFIG_BYTES} bytes, so it is no config file`)
  }
  const bytes = await readFile(path).catch((error: unknown) =>
    Promise.reject(fileError(error, `read ${path}`)),
  )
  const settings: Settings = {}
  const ignored = new Set<string>()
  for (const [line, number] of linesOf(decodeText(bytes, path, ExitCode.usage))) {
    requireDecoded(line, `${path}, line ${number}`, ExitCode.usage)
    try {
      const name = applyLine(settings, line.trim(), dirname(path))
      if (name) ignored.add(name)
    } catch (error) {
      throw new UsageError(`${path}, line ${number}: ${messageOf(error)}`)
    }
  }
  if (ignored.size > 0) note(`ignored these options in ${path}: ${[...ignored].join(', ')}`)
  return settings
}

function originOf(text: string): string {
  if (text === '*' || text === 'null') return text
  if (/^https?:\/\//i.test(text) && URL.canParse(text)) return new URL(text).origin
  throw new UsageError(`${quoted(text)} is no origin: give one such as http://localhost:8080`)
}

export async function settingsOf(typed: StartFlags): Promise<DaemonSettings> {
  const state = await stateFolder(typed)
  const config = await readConfig(
    resolve(typed.config ?? daemonFiles(state).config),
    typed.config !== undefined,
  )
  const given = { ...config, ...typed }
  const flags = { ...DEFAULTS, ...given }
  if (flags.logSize < MIN_LOG_BYTES) throw new UsageError('--log-size must be at least 4K')
  if (flags.log === '-' && !typed.foreground) throw new UsageError('--log - needs --foreground')
  // A header that no download could use fails the start.
  headersOf(flags)
  const dir = resolve(flags.dir ?? join(homedir(), 'Downloads'))
  const seeded = (paths: string[] = [], catalog: boolean): DaemonSettings['seeded'] =>
    paths.map((path) => ({ path: resolve(path), catalog }))
  return {
    state,
    dir,
    rpcHost: flags.rpcHost,
    rpcPort: flags.rpcPort,
    rpcSecret: flags.rpcSecret,
    allowedHosts: flags.rpcAllowHost?.map((host) => host.toLowerCase().replace(/:\d+$/, '')) ?? [],
    allowedOrigins: flags.rpcAllowOrigin?.map(originOf) ?? [],
    options: optionsOf({ ...flags, dir }, 'global'),
    serves: !flags.noSeed,
    seeded: [...seeded(flags.seedFolders, false), ...seeded(flags.catalogFolders, true)],
    log: { level: given.logLevel ?? 'info', maxBytes: flags.logSize },
    debugLog: flags.log
      ? { path: flags.log === '-' ? '-' : resolve(flags.log), level: flags.logLevel }
      : undefined,
    client: clientOptions(flags),
  }
}
