// Every option, declared once. The commands, lists, the config file, RPC, the page and docs/options.md read this.
// The page loads it, so it uses nothing of Node's.
import { LOG_LEVELS } from '../util/debug-log.js'
import { client, download, file, type Declaration } from './declare.js'
import * as kinds from './kinds.js'
import { count, filled, path, rate, repeated, text, toggle } from './kinds.js'
import { ARIA2C } from './topics/aria2c.js'
import { CALLERS } from './topics/callers.js'
import { EXISTING } from './topics/existing.js'
import { FTP } from './topics/ftp.js'
import { PATIENCE } from './topics/patience.js'
import { SETS } from './topics/sets.js'
import { TORRENT } from './topics/torrent.js'
import { HTTP, REQUESTS } from './topics/web.js'

const OUTPUT = {
  out: file(filled('file'), 'the name to save under; in get, "-" is standard output', { short: 'o' }),
  dir: download(
    path('dir'),
    "the folder to save in. The daemon's is ~/Downloads unless given, and callers cannot leave it",
    {
      short: 'd',
    },
  ),
  range: file(kinds.byteRange, 'only these bytes, both ends included'),
  pause: download(toggle, 'add it paused', { only: 'daemon', once: true, harmless: true }),
  gid: file(kinds.gid, 'the id to give it', { only: 'daemon', once: true, harmless: true }),
  rootgetRetry: file(kinds.gid, 'the download that this one repeats; getOption supplies it', {
    only: 'daemon',
    once: true,
    harmless: true,
    hidden: true,
  }),
  quiet: client(toggle, 'no progress and no summary', { short: 'q', only: 'get', harmless: true }),
}

const TRUST = {
  checksum: file(
    repeated(filled('alg=hex')),
    'a hash of the whole file, or the path or URL of a list of them',
    { adds: true },
  ),
  size: file(kinds.size, 'the size that the file must have'),
  tree: file(repeated(filled('url-or-path')), 'a tree file', { adds: true }),
  peer: file(repeated(filled('multiaddr')), 'a peer', { adds: true }),
  requireTree: download(toggle, 'fail unless each segment can be verified', { default: 'false' }),
}

const SEVERAL = {
  inputFile: client(path('list'), 'a list in aria2\'s format; "-" is standard input', {
    short: 'i',
    only: 'get',
  }),
  metalinkFile: client(path('path'), 'a Metalink', { short: 'M', only: 'get' }),
  forceSequential: client(toggle, 'each target is a file of its own', { short: 'Z', only: 'get' }),
  parameterizedUri: download(toggle, 'expand {a,b} and [01-10:2] in URLs: to mirrors, or with -Z to files', {
    short: 'P',
    once: true,
  }),
  selectFile: file(kinds.numbers, "only these of a Metalink's or a torrent's files, such as 1,4-6"),
  ...SETS,
  followMetalink: download(kinds.following, 'download what a Metalink at a URL lists', {
    default: 'true',
    no: 'save the Metalink itself',
  }),
  maxConcurrentDownloads: client(count(1, 256), 'files at once', {
    short: 'j',
    default: '5',
    setBy: 'anyone',
    harmless: true,
  }),
}

const LIMIT = { default: '0', setBy: 'anyone', harmless: true } as const

const NETWORK = {
  listen: client(repeated(kinds.address), 'where peers reach this node: PORT, IP:PORT or a multiaddr'),
  announce: client(
    repeated(kinds.address),
    'an outside address for links and peers: HOST:PORT or a multiaddr',
  ),
  bootstrap: client(repeated(text('multiaddr')), 'a hub to find peers through'),
  lan: client(toggle, 'find peers on the local network'),
  swarmKey: client(
    { ...filled('file'), isPath: true },
    'deal only with peers that have the secret line in this file, or in ROOTGET_SWARM_KEY',
  ),
  http: client(text('host:port'), 'also serve over HTTP; port 0 picks a free one'),
  downloadLimit: client(rate, 'bytes a second in all', { ...LIMIT, aria2: 'max-overall-download-limit' }),
  uploadLimit: client(rate, 'bytes a second in all', { ...LIMIT, aria2: 'max-overall-upload-limit' }),
  state: client(path('dir'), "the folder that keeps this node's identity and records"),
}

const SEEDING = {
  seed: file(toggle, 'serve the file while it arrives and after, even if it needed credentials', {
    no: 'do not seed it',
  }),
  seedTime: download(kinds.minutes, 'stop seeding after 90s, 2h...; a bare number counts minutes', {
    harmless: true,
  }),
  seedRatio: download(kinds.ratio, 'stop after uploading this many copies; 0 never stops', {
    harmless: true,
  }),
  noSeed: client(toggle, 'serve nothing, and open no port for peers', { only: 'daemon' }),
  seedFolders: client(repeated(path('folder')), 'also seed this folder, wherever it is', {
    flag: 'seed',
    only: 'daemon',
  }),
  catalogFolders: client(repeated(path('folder')), 'the same, with a catalogue that others can follow', {
    flag: 'catalog',
    only: 'daemon',
  }),
  allowEmpty: client(toggle, "a catalogue's folder that is empty or unmounted is meant to be", {
    only: 'daemon',
  }),
}

const RPC = {
  rpcPort: client(count(0, 65_535, 'port'), 'the port; 0 picks a free one', {
    aria2: 'rpc-listen-port',
    default: '6800',
    only: 'daemon',
  }),
  // Node would take an empty host for every address.
  rpcHost: client(filled('address'), 'the address to listen on', { default: '127.0.0.1', only: 'daemon' }),
  rpcListenAll: client(toggle, 'listen on every IPv4 address', { only: 'daemon' }),
  rpcSecret: client(filled('secret'), 'in place of the one kept in the state folder', {
    env: 'ROOTGET_RPC_SECRET',
    only: 'daemon',
  }),
  rpcAllowHost: client(repeated(text('name')), 'another name for this host', { only: 'daemon' }),
  rpcAllowOrigin: client(repeated(text('origin')), 'a web client elsewhere, or *', { only: 'daemon' }),
  rpcAllowOriginAll: client(toggle, 'the same as --rpc-allow-origin *', { only: 'daemon' }),
}

const LOG = {
  log: client(path('file'), 'add a log to this file; "-" is standard output', { short: 'l' }),
  logLevel: client(kinds.oneOf('level', LOG_LEVELS), 'the least that is logged', {
    default: 'debug',
    harmless: true,
  }),
  logSize: client(kinds.size, "the cap on the daemon's own log, and on its one older file", {
    default: '4M',
    only: 'daemon',
    harmless: true,
  }),
}

/** In the order of `--help`. */
const GROUPS = {
  Output: OUTPUT,
  'What to trust, and where to look': TRUST,
  'Sent to the origins of typed URLs': REQUESTS,
  'If the file exists, and is something else': EXISTING,
  'Several files': SEVERAL,
  'For programs that start it': CALLERS,
  'Patience and pace': PATIENCE,
  HTTP,
  FTP,
  BitTorrent: TORRENT,
  Network: NETWORK,
  Seeding: SEEDING,
  'RPC and the page': RPC,
  Log: LOG,
  'Only as aria2c': ARIA2C,
}

export type Heading = keyof typeof GROUPS

type Table = typeof OUTPUT &
  typeof TRUST &
  typeof REQUESTS &
  typeof EXISTING &
  typeof SEVERAL &
  typeof CALLERS &
  typeof PATIENCE &
  typeof HTTP &
  typeof FTP &
  typeof TORRENT &
  typeof NETWORK &
  typeof SEEDING &
  typeof RPC &
  typeof LOG &
  typeof ARIA2C

export type Key = keyof Table

/** The values of the options that were given. Sizes are bytes, and times are milliseconds. */
export type Settings = { [K in Key]?: Table[K] extends Declaration<infer T> ? T : never }

export interface OptionRow extends Declaration {
  readonly key: Key
  readonly flag: string
  /** What it is stored as, and what RPC calls it. */
  readonly name: string
  readonly heading: Heading
}

export const OPTIONS = Object.entries(GROUPS).flatMap(([heading, group]) =>
  Object.entries<Declaration>(group).map(([key, declared]) => {
    const flag = declared.flag ?? key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)
    return { ...declared, key, flag, name: declared.aria2 ?? flag, heading } as OptionRow
  }),
)

type KeyWithDefault = { [K in Key]: Table[K] extends { default: string } ? K : never }[Key]

export const DEFAULTS = Object.fromEntries(
  OPTIONS.flatMap((row) => (row.default === undefined ? [] : [[row.key, row.kind.parse(row.default)]])),
) as Required<Pick<Settings, KeyWithDefault>>

/**
 * Where options are given: the flags of `get`, an entry of its list, a download that is added to the daemon,
 * `changeOption`, `changeGlobalOption`, the daemon's flags and config file, those of `aria2c`, and an entry of
 * its list or session file.
 */
export type Place = 'get' | 'list' | 'add' | 'change' | 'global' | 'daemon' | 'aria2c' | 'session'

/** They concern the daemon's folders, its own log and the model hub's cache, which aria2c does not have. */
const NOT_IN_ARIA2C: readonly Key[] = [
  'noSeed',
  'seedFolders',
  'catalogFolders',
  'allowEmpty',
  'logSize',
  'hfCache',
]

export function isOffered({ key, scope, only, setBy, once }: OptionRow, place: Place): boolean {
  if (place === 'aria2c') return !NOT_IN_ARIA2C.includes(key)
  if (place === 'session') return scope !== 'client' && setBy !== 'owner'
  if (only && only !== (place === 'get' || place === 'list' ? 'get' : 'daemon')) return false
  if (place === 'get') return true
  if (place === 'daemon') return scope !== 'file'
  if (setBy === 'owner') return false
  if (place === 'global') return scope !== 'file'
  // One `get` seeds all its files until one end.
  if (place === 'list' && (key === 'seedTime' || key === 'seedRatio')) return false
  return scope !== 'client' && !(once && place === 'change')
}

export const optionsFor = (place: Place): OptionRow[] => OPTIONS.filter((row) => isOffered(row, place))
