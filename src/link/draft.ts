import { UsageError } from '../util/errors.js'
import type { Checksum, PieceHashes, Root } from '../verify/types.js'
import type { Mirror, Target } from './target.js'

/** What one input says about one file. Drafts are merged into a Target. */
export interface Draft {
  root?: Root
  size?: number
  checksums?: Checksum[]
  pieces?: PieceHashes
  name?: string
  mirrors?: Mirror[]
  peers?: string[]
  trees?: Mirror[]
  maxConnections?: number
  notes?: string[]
  /** The kind of each address that rootget cannot use: `rsync`, `torrent`. */
  skipped?: string[]
}

const MAX_KINDS_NAMED = 6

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

function withoutRepeats(mirrors: readonly Mirror[]): Mirror[] {
  const byUrl = new Map<string, Mirror>()
  for (const mirror of mirrors) {
    const { publicOnly, ...merged } = { ...mirror, ...byUrl.get(mirror.url) }
    byUrl.set(mirror.url, publicOnly && !merged.typed ? { ...merged, publicOnly } : merged)
  }
  return [...byUrl.values()]
}

/** Joins what several inputs say about one file. `conflict` makes the error for two that disagree. */
export function mergeDrafts(
  drafts: readonly Draft[],
  conflict = (what: string): Error =>
    new UsageError(`all targets must describe one file, but they give ${what}. For several files, use -i`),
): Required<Pick<Draft, 'checksums' | 'mirrors' | 'peers' | 'trees' | 'notes' | 'skipped'>> & Draft {
  const all = <T>(pick: (draft: Draft) => T | T[] | undefined): T[] =>
    drafts.flatMap((each) => pick(each) ?? [])
  /** One of each kind. Two of a kind must have the same value. */
  const agreed = <T>(items: T[], kind: (item: T) => string, value: (item: T) => string | number): T[] => {
    const byKind = new Map<string, T>()
    for (const item of items) {
      const earlier = byKind.get(kind(item)) ?? item
      if (value(earlier) !== value(item))
        throw conflict(`two ${kind(item)}: ${value(earlier)} and ${value(item)}`)
      byKind.set(kind(item), earlier)
    }
    return [...byKind.values()]
  }
  const [root, ...otherRoots] = agreed(
    all((draft) => draft.root),
    ({ scheme, leafSize }) => `${scheme}${leafSize ? `/${leafSize}` : ''} roots`,
    ({ urn }) => urn,
  )
  const notes = all((draft) => draft.notes)
  for (const other of otherRoots) notes.push(`${other.urn} is not checked: the first root is the one used`)
  return {
    root,
    size: agreed(
      all((draft) => draft.size),
      () => 'sizes',
      Number,
    )[0],
    checksums: agreed(
      all((draft) => draft.checksums),
      ({ algorithm }) => `${algorithm} checksums`,
      ({ hex }) => hex,
    ),
    pieces: all((draft) => draft.pieces)[0],
    name: all((draft) => draft.name)[0],
    mirrors: withoutRepeats(all((draft) => draft.mirrors)),
    peers: [...new Set(all((draft) => draft.peers))],
    trees: withoutRepeats(all((draft) => draft.trees)),
    maxConnections: all((draft) => draft.maxConnections)[0],
    notes: [...new Set(notes)],
    skipped: all((draft) => draft.skipped),
  }
}

export function toTarget(...drafts: Draft[]): Target {
  const { skipped, ...target } = mergeDrafts(drafts)
  if (skipped.length > 0) target.notes.push(skippedNote(skipped))
  return target
}
