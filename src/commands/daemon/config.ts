// A daemon's settings: its flags, over the lines of its config file.
import { homedir } from 'node:os'
import { join, resolve } from 'node:path'
import type { DaemonSettings } from '../../daemon/settings.js'
import { daemonFiles } from '../../daemon/state.js'
import { clientOptions, headersOf } from '../../options/requests.js'
import { DEFAULTS, type Settings } from '../../options/table.js'
import { optionsOf } from '../../options/texts.js'
import { withListenPort } from '../../options/topics/torrent.js'
import { UsageError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import { KiB } from '../../util/units.js'
import { note } from '../common.js'
import { readConfig } from '../config-file.js'
import { stateFolder } from './connect.js'
import type { StartFlags } from './flags.js'

const MIN_LOG_BYTES = 4 * KiB

function originOf(text: string): string {
  if (text === '*' || text === 'null') return text
  if (/^https?:\/\//i.test(text) && URL.canParse(text)) return new URL(text).origin
  throw new UsageError(`${quoted(text)} is no origin: give one such as http://localhost:8080`)
}

export async function settingsOf(typed: StartFlags): Promise<DaemonSettings> {
  const state = await stateFolder(typed)
  const path = resolve(typed.config ?? daemonFiles(state).config)
  const { settings, ignored } = await readConfig(path, 'daemon', typed.config !== undefined)
  if (ignored.length > 0) note(`ignored these options in ${path}: ${ignored.join(', ')}`)
  const given = { ...settings, ...typed }
  if (given.log === '-' && !typed.foreground) throw new UsageError('--log - needs --foreground')
  return daemonSettings(given, state)
}

export function daemonSettings(given: Settings, state: string): DaemonSettings {
  const flags = { ...DEFAULTS, ...given }
  if (flags.logSize < MIN_LOG_BYTES) throw new UsageError('--log-size must be at least 4K')
  // A header that no download could use fails the start.
  headersOf(flags)
  const dir = resolve(flags.dir ?? join(homedir(), 'Downloads'))
  const seeded = (paths: string[] = [], catalog: boolean): DaemonSettings['seeded'] =>
    paths.map((path) => ({ path: resolve(path), catalog, allowEmpty: flags.allowEmpty }))
  return {
    state,
    dir,
    reserved: flags.swarmKey === undefined ? undefined : [resolve(flags.swarmKey)],
    rpcHost: given.rpcHost ?? (flags.rpcListenAll ? '0.0.0.0' : flags.rpcHost),
    rpcPort: flags.rpcPort,
    rpcSecret: flags.rpcSecret,
    allowedHosts: flags.rpcAllowHost?.map((host) => host.toLowerCase().replace(/:\d+$/, '')) ?? [],
    allowedOrigins: flags.rpcAllowOriginAll ? ['*'] : (flags.rpcAllowOrigin?.map(originOf) ?? []),
    options: optionsOf({ ...flags, dir }, 'global'),
    serves: !flags.noSeed,
    seeded: [...seeded(flags.seedFolders, false), ...seeded(flags.catalogFolders, true)],
    log: { level: given.logLevel ?? 'info', maxBytes: flags.logSize },
    debugLog: flags.log
      ? { path: flags.log === '-' ? '-' : resolve(flags.log), level: flags.logLevel }
      : undefined,
    client: clientOptions(withListenPort(flags)),
  }
}
