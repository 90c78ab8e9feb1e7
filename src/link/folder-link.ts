// The link to a folder as it was at one moment.
import { partFault } from '../store/output/copy/rules.js'
import { FormatError, UsageError } from '../util/errors.js'
import { quoted, redactUrl } from '../util/text.js'
import { mirrorUrl } from '../util/url.js'
import { isFolderLink } from './catalog-prefix.js'
import { toTarget } from './draft.js'
import type { Mirror, Target } from './target.js'
import { cleanPasted } from './text.js'

const PREFIX = 'rootget:folder?'
const VERSION = '1'
const MAX_LINK_LENGTH = 65_536
const MAX_SOURCES = 256

export interface FolderLink {
  /** In hex. It binds every name, size, root and attribute. */
  readonly hash: string
  /** The folder's head has the true ones. */
  readonly name?: string
  readonly size?: number
  /** Multiaddrs. */
  readonly peers: readonly string[]
  /** Each is the URL of the folder, or of the one that holds it. */
  readonly mirrors: readonly Mirror[]
}

const escaped = (text: string): string =>
  encodeURIComponent(text).replaceAll('%2F', '/').replaceAll('%3A', ':').replaceAll("'", '%27')

export function formatFolderLink({ hash, name, size, peers, mirrors }: FolderLink): string {
  const fields = [
    ...[`v=${VERSION}`, `hash=${hash}`],
    ...(name === undefined ? [] : [`name=${escaped(name)}`]),
    ...(size === undefined ? [] : [`size=${size}`]),
    ...peers.map((peer) => `peer=${escaped(peer)}`),
    ...mirrors.map(({ url }) => `mirror=${escaped(url)}`),
  ]
  return PREFIX + fields.join('&')
}

export function folderMirror(text: string): Mirror {
  const url = mirrorUrl(text.trim())?.href
  if (url) return { url }
  throw new UsageError(
    `${quoted(redactUrl(text))} is not a mirror of a folder: give an http, https or FTP URL`,
  )
}

export function parseFolderLink(text: string): FolderLink {
  const link = text.trim()
  if (!link.toLowerCase().startsWith(PREFIX))
    throw new FormatError(`${quoted(link, 24)} is not a folder link: "seed FOLDER --folder" prints one`)
  if (link.length > MAX_LINK_LENGTH)
    throw new FormatError(`the folder link is over the limit of ${MAX_LINK_LENGTH} characters`)
  const fields = new URLSearchParams(link.slice(PREFIX.length))
  if (fields.get('v') !== VERSION)
    throw new FormatError(`folder links of version ${quoted(fields.get('v') ?? '', 8)} are unknown`)
  const hash = fields.get('hash')?.toLowerCase() ?? ''
  if (!/^[\da-f]{64}$/.test(hash))
    throw new FormatError(`the folder link's "hash" is missing or malformed (quote the link in a shell)`)
  const [peers, mirrors, size] = [fields.getAll('peer'), fields.getAll('mirror'), fields.get('size') ?? '']
  if (peers.length + mirrors.length > MAX_SOURCES)
    throw new FormatError(`the folder link names more than ${MAX_SOURCES} sources`)
  const name = fields.get('name') ?? ''
  return {
    hash,
    name: partFault(name) ? undefined : name,
    size: /^\d{1,15}$/.test(size) ? Number(size) : undefined,
    peers,
    mirrors: mirrors.map(folderMirror),
  }
}

/** Links to one folder, and the URLs and multiaddrs that were typed beside them, as one link. */
export function readFolderInputs(inputs: readonly string[], morePeers: readonly string[] = []): FolderLink {
  const texts = inputs.map(cleanPasted)
  const links = texts.filter(isFolderLink).map(parseFolderLink)
  const link = links[0] ?? parseFolderLink(texts[0] ?? '')
  if (links.some(({ hash }) => hash !== link.hash))
    throw new UsageError('these links are for different folders: fetch each by itself, or give -Z')
  const others = texts.filter((text) => !isFolderLink(text))
  const isPeer = (text: string): boolean => text.startsWith('/')
  const typed = others.filter((text) => !isPeer(text)).map((url) => ({ ...folderMirror(url), typed: true }))
  const peers = [
    ...links.flatMap((each) => each.peers),
    ...others.filter(isPeer),
    ...morePeers.map(cleanPasted),
  ]
  const mirrors = new Map(
    [...links.flatMap((each) => each.mirrors), ...typed].map((each) => [each.url, each]),
  )
  return { ...link, peers: [...new Set(peers)], mirrors: [...mirrors.values()] }
}

/** Stands for the folder where a file set or a queue wants one target. */
export function folderTarget(inputs: readonly string[]): Target {
  const { name, size } = readFolderInputs(inputs)
  return { ...toTarget(), name, size }
}
