// A daemon's settings: its flags, over the lines of its config file.
import { homedir } from 'node:os'
import { dirname, join, resolve } from 'node:path'
import { readFile, stat } from 'node:fs/promises'
import type { Command } from 'commander'
import type { DaemonSettings } from '../../daemon/settings.js'
import { daemonFiles } from '../../daemon/state.js'
import { decodeText, linesOf, requireDecoded } from '../../link/text.js'
import { swallow } from '../../util/debug-log.js'
import { ExitCode, fileError, messageOf, NotFoundError, UsageError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import { KiB, MiB } from '../../util/units.js'
import { clientOptions } from '../common.js'
import type { StartFlags } from '../daemon.js'
import { stateFolder } from './connect.js'

export const MAX_CONFIG_BYTES = MiB
const MIN_LOG_BYTES = 4 * KiB

const COMMAND_LINE_ONLY = ['foreground', 'config', 'state', 'json']
const PATHS = ['dir', 'seed', 'catalog', 'ca-file']

function applyLine(command: Command, line: string, folder: string): void {
  const [, name = '', , text = ''] = /^([\w-]+)\s*=\s*(["']?)(.*)\2$/.exec(line) ?? []
  // The line may hold the secret, so it is not quoted.
  if (!name) throw new UsageError('a line must read "name=value"')
  const option = command.options.find(({ long }) => long === `--${name}`)
  if (!option || COMMAND_LINE_ONLY.includes(name)) throw new UsageError(`${quoted(name)} is not a setting`)
  const key = option.attributeName()
  if (['cli', 'env'].includes(command.getOptionValueSource(key) ?? '')) return
  if (option.isBoolean() && !/^(true|false)$/.test(text))
    throw new UsageError(`${name} must be true or false`)
  const given = PATHS.includes(name) ? resolve(folder, text.replace(/^~(?=$|[\\/])/, homedir)) : text
  const parsed = option.parseArg?.<unknown>(given, command.getOptionValue(key)) ?? given
  command.setOptionValueWithSource(key, option.isBoolean() ? text === 'true' : parsed, 'config')
}

async function applyConfig(command: Command, path: string, required: boolean): Promise<void> {
  const stats = await stat(path).catch(swallow)
  if (!stats && required) throw new NotFoundError(`there is no config file ${path}`)
  if (!stats) return
  if (stats.size > MAX_CONFIG_BYTES) {
    throw new UsageError(`${path} is larger than ${MAX_CONFIG_BYTES} bytes, so it is no config file`)
  }
  const bytes = await readFile(path).catch((error: unknown) =>
    Promise.reject(fileError(error, `read ${path}`)),
  )
  for (const [line, number] of linesOf(decodeText(bytes, path, ExitCode.usage))) {
    requireDecoded(line, `${path}, line ${number}`, ExitCode.usage)
    try {
      applyLine(command, line.trim(), dirname(path))
    } catch (error) {
      throw new UsageError(`${path}, line ${number}: ${messageOf(error)}`)
    }
  }
}

function originOf(text: string): string {
  if (text === '*' || text === 'null') return text
  if (/^https?:\/\//i.test(text) && URL.canParse(text)) return new URL(text).origin
  throw new UsageError(`${quoted(text)} is no origin: give one such as http://localhost:8080`)
}

export async function settingsOf(command: Command): Promise<DaemonSettings> {
  const { config } = command.opts<StartFlags>()
  const state = await stateFolder(command.opts())
  await applyConfig(command, resolve(config ?? daemonFiles(state).config), config !== undefined)
  const flags = command.opts<StartFlags>()
  if (flags.rpcSecret === '') throw new UsageError('the RPC secret may not be empty')
  // Node would take an empty host for every address.
  if (flags.rpcHost === '') throw new UsageError('--rpc-host may not be empty')
  if (flags.logSize < MIN_LOG_BYTES) throw new UsageError('--log-size must be at least 4K')
  const { onNote, ...client } = clientOptions(flags)
  const seeded = (paths: string[] = [], catalog: boolean): DaemonSettings['seeded'] =>
    paths.map((path) => ({ path: resolve(path), catalog }))
  return {
    state,
    dir: resolve(flags.dir ?? join(homedir(), 'Downloads')),
    rpcHost: flags.rpcHost,
    rpcPort: flags.rpcPort,
    rpcSecret: flags.rpcSecret,
    allowedHosts: flags.rpcAllowHost?.map((host) => host.toLowerCase().replace(/:\d+$/, '')) ?? [],
    allowedOrigins: flags.rpcAllowOrigin?.map(originOf) ?? [],
    concurrency: flags.maxConcurrentDownloads,
    seeded: [...seeded(flags.seed, false), ...seeded(flags.catalog, true)],
    log: { level: flags.logLevel, maxBytes: flags.logSize },
    client: { ...client, caFile: client.caFile && resolve(client.caFile) },
  }
}
