// What is stored of one download.
import * as v from 'valibot'
import type { SourceStatus } from '../../download/types.js'
import type { Target } from '../../link/target.js'
import { parseUrn } from '../../verify/roots.js'

const text = v.optional(v.string())
const number = v.optional(v.number())
const flag = v.optional(v.boolean())
const algorithm = v.picklist(['md5', 'sha-1', 'sha-224', 'sha-256', 'sha-384', 'sha-512'])

const mirrors = v.array(
  v.object({
    url: v.string(),
    priority: number,
    maxConnections: number,
    typed: flag,
    publicOnly: flag,
    noTree: flag,
    modelHub: flag,
    hasLogin: flag,
  }),
)

const storedTarget = v.object({
  urn: text,
  size: number,
  name: text,
  checksums: v.array(v.object({ algorithm, hex: v.string() })),
  gitBlob: text,
  listedIn: v.optional(v.object({ repository: v.string(), revision: v.string(), commit: v.string() })),
  pieces: v.optional(v.object({ algorithm, length: v.number(), base64: v.string() })),
  mirrors,
  trees: mirrors,
  peers: v.array(v.string()),
  maxConnections: number,
})

export type StoredTarget = v.InferOutput<typeof storedTarget>

export function storeTarget({ root, pieces, notes, ...rest }: Target): StoredTarget {
  const base64 = Buffer.from(pieces?.digests ?? []).toString('base64')
  return v.parse(storedTarget, { ...rest, urn: root?.urn, pieces: pieces && { ...pieces, base64 } })
}

export function loadTarget({ urn, pieces, ...rest }: StoredTarget): Target {
  return {
    ...rest,
    root: urn === undefined ? undefined : parseUrn(urn),
    pieces: pieces && {
      algorithm: pieces.algorithm,
      length: pieces.length,
      digests: Buffer.from(pieces.base64, 'base64'),
    },
    notes: [],
  }
}

/** As last seen, for showing a download that is not running. The part file is the truth. */
const progress = v.object({
  name: text,
  path: text,
  urn: text,
  sha256: text,
  verified: v.optional(v.picklist(['segments', 'whole', 'none'])),
  size: number,
  completedBytes: v.number(),
  uploadedBytes: v.number(),
  sources: v.array(v.custom<SourceStatus>((source) => v.is(v.object({ source: v.string() }), source))),
  cells: v.optional(v.array(v.number())),
  bitfield: text,
})

export type Progress = v.InferOutput<typeof progress>

const savedTorrent = v.object({
  /** Names its document. */
  id: v.pipe(v.string(), v.regex(/^[\da-f]{16}$/)),
  publicOnly: flag,
  only: v.optional(v.array(v.object({ start: v.number(), end: v.number() }))),
  /** When it last let go of its files. One that is newer is no longer the torrent's. */
  leftAt: number,
  /** It is seeded with no limit, so after a restart too. */
  isSeeded: flag,
})

export type SavedTorrent = v.InferOutput<typeof savedTorrent>

export const jobRecord = v.object({
  gid: v.pipe(v.string(), v.regex(/^[\da-f]{16}$/)),
  status: v.picklist(['active', 'waiting', 'paused', 'complete', 'error', 'removed']),
  /** Sorts the waiting downloads, and the stopped ones. */
  order: v.number(),
  addedAt: v.number(),
  /** The download folder when it was added. It stays confined to that, whatever the daemon's is later. */
  base: v.string(),
  uris: v.array(v.string()),
  options: v.record(v.string(), v.string()),
  /** From a Metalink or a repository, which says more than `uris` and `options` can. */
  target: v.optional(storedTarget),
  /** Once a torrent's metadata is known. */
  torrent: v.optional(savedTorrent),
  /** Shared by the files of a Metalink that a caller gave whole. */
  set: text,
  following: text,
  followedBy: v.optional(v.array(v.string())),
  progress,
  notes: v.array(v.string()),
  error: v.optional(v.object({ code: v.number(), message: v.string() })),
  /** The finished file as it was left, so that nothing that took its place is ever deleted. */
  file: v.optional(v.object({ size: v.number(), mtimeMs: v.number() })),
})

export type JobRecord = v.InferOutput<typeof jobRecord>
