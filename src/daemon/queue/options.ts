// aria2's options: long flags without their dashes, and values that are strings.
import type { DownloadOptions } from '../../download/types.js'
import { UsageError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import { KiB } from '../../util/units.js'

export type Options = Readonly<Record<string, string>>

export const MAX_CONCURRENT = 256
export const MAX_OPTION_LENGTH = 64 * KiB

/** Returns the value's plain form, or nothing if it is not what `wanted` says. */
interface Kind {
  readonly wanted: string
  read(value: string): string | undefined
}

const matching = (pattern: RegExp, wanted: string): Kind => ({
  wanted,
  read: (value) => (pattern.test(value) ? value : undefined),
})

const whole = (min: number, max: number): Kind => ({
  wanted: `a whole number from ${min} to ${max}`,
  read: (value) => (/^\d+$/.test(value) && +value >= min && +value <= max ? String(+value) : undefined),
})

const rate: Kind = {
  wanted: 'bytes a second, such as 0, 500K or 2M',
  read(value) {
    const [, number, unit] = /^(\d+(?:\.\d+)?)([kmg]?)$/.exec(value.toLowerCase()) ?? []
    const bytes = Math.ceil(Number(number) * KiB ** ' kmg'.indexOf(unit || ' '))
    return Number.isSafeInteger(bytes) ? String(bytes) : undefined
  },
}

const flag = matching(/^(true|false)$/, 'true or false')
const line = matching(/^\P{Cc}*$/u, 'text without control characters')

const HEADER = /^([\w!#$%&'*+.^`|~-]+):([\t\x20-\x7e\x80-\xff]*)$/
const linesOf = (text = ''): string[] => text.split(/\r?\n/).filter((each) => each.trim() !== '')

const headerLines: Kind = {
  wanted: 'lines such as "Name: value"',
  read: (value) =>
    linesOf(value).every((each) => HEADER.test(each)) ? linesOf(value).join('\n') : undefined,
}

/** Options of a download that the global options supply a default for. */
const INHERITED = {
  dir: line,
  'max-download-limit': rate,
  'max-upload-limit': rate,
  'max-connection-per-server': whole(1, 16),
  'max-tries': whole(0, 1_000_000),
  timeout: whole(1, 600),
  'allow-overwrite': flag,
  'auto-file-renaming': flag,
  'check-integrity': flag,
  continue: flag,
  'require-tree': flag,
  'seed-time': matching(/^\d+(\.\d+)?$/, 'a number'),
  'user-agent': line,
}

const CHANGEABLE = {
  ...INHERITED,
  out: line,
  header: headerLines,
  referer: line,
  'http-user': line,
  'http-passwd': line,
  checksum: line,
}

const GID = matching(/^[\da-f]{16}$/i, '16 hex digits')

const SCOPES: Record<'add' | 'download' | 'global', Record<string, Kind>> = {
  add: { ...CHANGEABLE, pause: flag, gid: GID, 'rootget-retry': GID },
  download: CHANGEABLE,
  global: {
    ...INHERITED,
    'max-concurrent-downloads': whole(1, MAX_CONCURRENT),
    'max-overall-download-limit': rate,
    'max-overall-upload-limit': rate,
  },
}

export const DEFAULT_OPTIONS: Options = {
  'max-download-limit': '0',
  'max-upload-limit': '0',
  'max-connection-per-server': '4',
  'max-tries': '5',
  timeout: '10',
  'allow-overwrite': 'false',
  'auto-file-renaming': 'true',
  'check-integrity': 'false',
  continue: 'false',
  'require-tree': 'false',
}

/** Checks a caller's options. Unknown ones are dropped, as in aria2. An empty value stays, and means "unset". */
export function readOptions(given: Record<string, unknown>, scope: keyof typeof SCOPES): Options {
  const options: Record<string, string> = {}
  for (const [name, raw] of Object.entries(given)) {
    // To drop this one would send traffic by a way that the caller ruled out.
    if (/^(all|https?)-proxy$/.test(name) && raw) {
      throw new UsageError(`${name} cannot be set by RPC: start the daemon with --proxy`)
    }
    if (!Object.hasOwn(SCOPES[scope], name) || raw === null) continue
    const kind = SCOPES[scope][name]!
    const parts: unknown[] = name === 'header' && Array.isArray(raw) ? raw : [raw]
    const text = parts.some((part) => typeof part === 'object') ? undefined : parts.join('\n')
    if (text && text.length > MAX_OPTION_LENGTH) {
      throw new UsageError(`the option ${name} is longer than ${MAX_OPTION_LENGTH} characters`)
    }
    const value = text && kind.read(text)
    // The value may be a credential, so the message leaves it out.
    if (value === undefined) throw new UsageError(`the option ${quoted(name)} must be ${kind.wanted}`)
    options[name] = value
  }
  return options
}

/** Later layers win. An empty value falls back on the first layer's. */
export function layered(defaults: Options, ...layers: Options[]): Record<string, string> {
  const given = Object.entries(Object.assign({}, ...layers) as Options).filter(([, value]) => value !== '')
  return { ...defaults, ...Object.fromEntries(given) }
}

export const inheritedFrom = (global: Options): Options =>
  Object.fromEntries(Object.entries(global).filter(([name]) => Object.hasOwn(INHERITED, name)))

function headersOf(options: Options): [string, string][] {
  const headers = linesOf(options.header).map((each): [string, string] => {
    const [, name, value] = HEADER.exec(each)!
    return [name!, value!.trim()]
  })
  const login = options['http-user'] && `${options['http-user']}:${options['http-passwd'] ?? ''}`
  const implied = {
    Authorization: login && `Basic ${Buffer.from(login).toString('base64')}`,
    Referer: options.referer,
    'User-Agent': options['user-agent'],
  }
  for (const [name, value] of Object.entries(implied)) {
    if (value && !headers.some(([given]) => given.toLowerCase() === name.toLowerCase())) {
      headers.push([name, value])
    }
  }
  return headers
}

/** What the options mean to the engine, apart from where the file goes. */
export function engineOptions(options: Options): DownloadOptions {
  return {
    headers: headersOf(options),
    downloadLimit: Number(options['max-download-limit']),
    uploadLimit: Number(options['max-upload-limit']),
    connectionsPerMirror: Number(options['max-connection-per-server']),
    maxTries: Number(options['max-tries']),
    stallTimeoutMs: Number(options.timeout) * 1000,
    overwrite: options['allow-overwrite'] === 'true',
    repair: options['check-integrity'] === 'true',
    continue: options.continue === 'true',
    requireTree: options['require-tree'] === 'true',
    seed: Number(options['seed-time']) !== 0,
  }
}
