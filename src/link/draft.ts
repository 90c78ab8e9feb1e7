import type { Torrent } from '../torrent/types.js'
import { UsageError } from '../util/errors.js'
import type { Checksum, PieceHashes, Root } from '../verify/types.js'
import type { Guess } from './guess.js'
import type { Listing, Mirror, Target } from './target.js'

/** What one input says about one file. Drafts are merged into a Target. */
export interface Draft {
  root?: Root
  /** A SHA-256 that was given as a URN. It is the root unless there is a tree's. */
  chainRoot?: Root
  size?: number
  checksums?: Checksum[]
  guesses?: Guess[]
  gitBlob?: string
  listedIn?: Listing
  pieces?: PieceHashes
  torrent?: Torrent
  /** A Metalink's torrents of this file. */
  torrentUrls?: Mirror[]
  name?: string
  mirrors?: Mirror[]
  peers?: string[]
  trees?: Mirror[]
  maxConnections?: number
  notes?: string[]
  /** The kind of each address that rootget cannot use: `rsync`, `torrent`. */
  skipped?: string[]
}

const MAX_TORRENT_URLS = 4
const MAX_KINDS_NAMED = 6
/** A list may repeat one file's line any number of times. */
const MAX_GUESSES = 16

export function withoutCredentials(address: string): string {
  const url = new URL(address)
  url.username = url.password = ''
  return url.href
}

/** Names, for the note about skipped addresses, one that cannot be used. */
export function kindOf(address: string): string {
  const scheme = /^([a-z][a-z\d+.-]{0,15}):/i.exec(address)?.[1]?.toLowerCase() ?? 'relative'
  return /^(https?|ftp(e?s)?)$/.test(scheme) ? 'malformed' : scheme
}

/** A URL that ends in `/` is a folder, which holds the file under its name. */
export function urlOfFile(mirror: string, name: string | undefined): string {
  const url = new URL(mirror)
  if (name === undefined || !url.pathname.endsWith('/')) return mirror
  url.pathname += name.split('/').map(encodeURIComponent).join('/')
  return url.href
}

/** One note for all of them. */
export function skippedNote(kinds: readonly string[]): string {
  const counts = new Map<string, number>()
  for (const kind of kinds) counts.set(kind, (counts.get(kind) ?? 0) + 1)
  const named = [...counts].slice(0, MAX_KINDS_NAMED).map(([kind, count]) => `${count} ${kind}`)
  if (counts.size > MAX_KINDS_NAMED) named.push('and others')
  return `skipped ${kinds.length} unsupported ${kinds.length === 1 ? 'address' : 'addresses'} (${named.join(', ')})`
}

function withoutRepeats(mirrors: Mirror[]): Mirror[] {
  if (mirrors.length < 2 && !mirrors[0]?.publicOnly) return mirrors
  const byUrl = new Map<string, Mirror>()
  for (const mirror of mirrors) {
    const { publicOnly, ...merged } = { ...mirror, ...byUrl.get(mirror.url) }
    byUrl.set(mirror.url, publicOnly && !merged.typed ? { ...merged, publicOnly } : merged)
  }
  return [...byUrl.values()]
}

type Merged = Required<Pick<Draft, 'checksums' | 'mirrors' | 'peers' | 'trees' | 'notes' | 'skipped'>> & Draft

const severalFiles = (what: string): Error =>
  new UsageError(`all targets must describe one file, but they give ${what}. For several files, use -i`)

/** One of each kind. Two of a kind must have the same value. */
function agreed<T>(
  items: T[],
  kind: (item: T) => string,
  value: (item: T) => string | number,
  conflict: (what: string) => Error,
): T[] {
  if (items.length < 2) return items
  const byKind = new Map<string, T>()
  for (const item of items) {
    const earlier = byKind.get(kind(item)) ?? item
    if (value(earlier) !== value(item))
      throw conflict(`two ${kind(item)}: ${value(earlier)} and ${value(item)}`)
    byKind.set(kind(item), earlier)
  }
  return [...byKind.values()]
}

const rootKind = ({ scheme, leafSize }: Root): string => `${scheme}${leafSize ? `/${leafSize}` : ''} roots`
const checksumKind = ({ algorithm }: Checksum): string => `${algorithm} checksums`
const unique = (texts: string[]): string[] => (texts.length < 2 ? texts : [...new Set(texts)])

function append<T>(list: T[], more: readonly T[] | undefined): void {
  if (more) for (const item of more) list.push(item)
}

/** Joins what several inputs say about one file. `conflict` makes the error for two that disagree. */
export function mergeDrafts(drafts: readonly Draft[], conflict = severalFiles): Merged {
  const all: Merged = {
    root: undefined,
    size: undefined,
    checksums: [],
    pieces: undefined,
    name: undefined,
    mirrors: [],
    peers: [],
    trees: [],
    maxConnections: undefined,
    notes: [],
    skipped: [],
  }
  const roots: Root[] = []
  const sizes: number[] = []
  const gitBlobs: string[] = []
  for (const draft of drafts) {
    if (draft.root) roots.push(draft.root)
    if (draft.size !== undefined) sizes.push(draft.size)
    if (draft.chainRoot) all.chainRoot ??= draft.chainRoot
    if (draft.gitBlob) gitBlobs.push(draft.gitBlob)
    if (draft.listedIn) all.listedIn ??= draft.listedIn
    if (draft.torrent && all.torrent) throw conflict('two torrents')
    if (draft.torrent) all.torrent = draft.torrent
    if (draft.torrentUrls)
      all.torrentUrls = [...(all.torrentUrls ?? []), ...draft.torrentUrls].slice(0, MAX_TORRENT_URLS)
    all.pieces ??= draft.pieces
    all.name ??= draft.name
    all.maxConnections ??= draft.maxConnections
    append(all.checksums, draft.checksums)
    if (draft.guesses) all.guesses = [...(all.guesses ?? []), ...draft.guesses].slice(0, MAX_GUESSES)
    append(all.mirrors, draft.mirrors)
    append(all.peers, draft.peers)
    append(all.trees, draft.trees)
    append(all.notes, draft.notes)
    append(all.skipped, draft.skipped)
  }
  const distinctRoots = agreed(roots, rootKind, ({ urn }) => urn, conflict)
  for (const other of distinctRoots.slice(1))
    all.notes.push(`${other.urn} is not checked: the first root is the one used`)
  all.root = distinctRoots[0]
  all.size = agreed(sizes, () => 'sizes', Number, conflict)[0]
  if (gitBlobs.length > 0) all.gitBlob = agreed(gitBlobs, () => 'git hashes', String, conflict)[0]
  all.checksums = agreed(all.checksums, checksumKind, ({ hex }) => hex, conflict)
  all.mirrors = withoutRepeats(all.mirrors)
  all.trees = withoutRepeats(all.trees)
  all.peers = unique(all.peers)
  all.notes = unique(all.notes)
  return all
}

export function toTarget(...drafts: Draft[]): Target {
  const { skipped, chainRoot, torrentUrls, ...target } = mergeDrafts(drafts)
  target.root ??= chainRoot
  if (skipped.length > 0) target.notes.push(skippedNote(skipped))
  return target
}
