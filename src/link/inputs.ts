// Reads one input at a time: a link, a URL, a file, a checksum or a tree.
import { existsSync } from 'node:fs'
import { resolve as absolutePath } from 'node:path'
import type { Access } from '../net/access.js'
import type { FtpClient } from '../net/ftp/client.js'
import type { Headers, HttpClient } from '../net/http/client.js'
import { swallow } from '../util/debug-log.js'
import { ExitCode, FormatError, InterruptedError, UsageError } from '../util/errors.js'
import type { ByteRange } from '../util/ranges.js'
import { quoted, redactUrl } from '../util/text.js'
import { isFtp, MAX_URL_LENGTH, mirrorUrl } from '../util/url.js'
import type { ChecksumList } from './checksums/reader.js'
import { kindOf, type Draft } from './draft.js'
import { parseHashUrn, parseMagnet } from './magnet.js'
import { filePathOf } from './names.js'
import { METALINK_PATH, TORRENT_PATH, MODEL_HUB_ADDRESS } from './plain.js'
import { fetchDocument, fetchMetalink, type Remote } from './remote.js'
import type { Patterns } from './selection.js'
import type { Mirror } from './target.js'
import { cleanPasted, decodeText, describePath, linesOf, readDocument, requireDecoded } from './text.js'

export interface ResolveOptions {
  /** @internal Without it, nothing is fetched. */
  http?: () => Promise<HttpClient>
  /** @internal */
  ftp?: () => Promise<FtpClient>
  /** @internal The checksum lists that have been read, for files that share them. */
  checksumLists?: Map<string, Promise<ChecksumList>>
  /** URLs or paths of tree files. */
  trees?: readonly string[]
  /** Each `ALGORITHM=HEX`, bare hex, or the path or URL of a checksum list. */
  checksums?: readonly string[]
  /** The same as `checksums`, for `download` and `Client.resolve`. */
  checksum?: string | readonly string[]
  /** Multiaddrs. */
  peers?: readonly string[]
  /** Sent only to the origins of the URLs given here. */
  headers?: Headers
  access?: Access
  /** The login for a Metalink or a checksum list at an FTP URL. */
  ftpUser?: string
  ftpPassword?: string
  /** As for the download. A URL of which `dir` holds a copy is not asked what it is, since that would fetch it. */
  conditionalGet?: boolean
  dir?: string
  /** The name that the file will be saved under. A checksum list is searched for it too. */
  output?: string
  /** Chooses among the files of a repository, a Metalink or a link. */
  selection?: Patterns
  /** @internal As for the download. */
  range?: ByteRange
  /** @internal The same, for each request to the model hub. */
  maxTries?: number
  /** @internal The node has a swarm key, so many others may be asking the same server. */
  isKeyed?: boolean
  /** `false` takes every URL for the file itself, even a Metalink's. */
  followMetalink?: boolean
  /** Download what a `.torrent` at a URL, or in a Metalink, describes. Otherwise it is a file like any other. */
  followTorrent?: boolean
  /** Each `HOST:PORT` of a BitTorrent peer. */
  btPeers?: readonly string[]
  /** URLs of trackers, beside a torrent's own. */
  btTrackers?: readonly string[]
  /** URLs of a torrent's own trackers that are not used, or `*` for all. */
  btExcludedTrackers?: readonly string[]
  /** `false` refuses local paths, for inputs that come from somebody else. */
  localFiles?: boolean
  signal?: AbortSignal
}

const MULTIADDR = /^\/(ip[46]|dns(4|6|addr)?|p2p)\//
const HAS_SCHEME = /^[a-z][a-z\d+.-]+:\/\//i
const MAX_LINKS_IN_FILE = 20_000

/** An input, fit for a message. */
const shown = (input: string): string =>
  quoted(input.includes('//') ? redactUrl(input) : input.replace(/^.*@/s, ''))

function typedUrl(text: string): Mirror | undefined {
  if (!/^https?:/i.test(text) && !isFtp(text)) return undefined
  const url = mirrorUrl(text)?.href
  const why = text.length > MAX_URL_LENGTH ? `: it is longer than ${MAX_URL_LENGTH} characters` : ''
  if (!url) throw new UsageError(`${shown(text)} is not a valid URL${why}`)
  return { url, typed: true }
}

function localPath(input: string, { localFiles = true }: ResolveOptions): string {
  if (!localFiles)
    throw new UsageError(`${shown(input)} is not a link or URL, and local files are not allowed here`)
  return input === '-' || existsSync(input) ? input : cleanPasted(input)
}

export async function remoteFor(url: string, options: ResolveOptions): Promise<Remote> {
  const { http, ftp, ftpUser: user, ftpPassword: password, headers, access, signal } = options
  if (!http) throw new UsageError(`${redactUrl(url)} is not fetched here: download it, and give its path`)
  return { http: await http(), ftp, ftpLogin: { user, password }, headers, access, signal }
}

function readLink(text: string): Draft[] | undefined {
  if (/^rootget:folder/i.test(text))
    throw new UsageError(
      'that link is for a folder: give "rootget get" the link itself, or the file that holds it with -i. A program uses downloadFolder',
    )
  if (/^magnet:/i.test(text)) return parseMagnet(text)
  const hash = parseHashUrn(text)
  if (!hash && /^urn:/i.test(text)) throw new FormatError(`${quoted(text)} is no hash that rootget knows`)
  return hash && [hash]
}

export const torrents = (): Promise<typeof import('./torrent-target.js')> => import('./torrent-target.js')

/** A magnet that has another hash too, and a place to get that file from, is read by that hash unless the user asks. */
function isTorrentMagnet(text: string, { followTorrent }: ResolveOptions): boolean {
  if (!/^magnet:.*\bxt(\.\d+)?=urn(:|%3a)bt(ih|mh)/i.test(text)) return false
  if (followTorrent) return true
  try {
    return !parseMagnet(text).every(({ root, chainRoot, mirrors }) => root ?? chainRoot ?? mirrors?.length)
  } catch (error) {
    return swallow(error) ?? true
  }
}

/** A torrent, a Metalink, or links as `publish` printed them, one per line. */
async function readLocalFile(input: string, options: ResolveOptions): Promise<Draft[]> {
  const path = localPath(input, options)
  if (path !== '-' && !existsSync(path)) {
    const hint = /^[\da-z]{32,}$/i.test(path)
      ? 'A root needs its prefix, such as urn:blake3:'
      : 'A URL starts with https:// or http://'
    if (TORRENT_PATH.test(path) && !path.includes('/')) throw new UsageError(`${shown(input)} does not exist`)
    throw new UsageError(`${shown(input)} is not a link, a URL or an existing file. ${hint}`)
  }
  const source = describePath(path)
  if (TORRENT_PATH.test(path)) return [await (await torrents()).draftOfFile(path, source, options.signal)]
  const bytes = await readDocument(path, options.signal)
  if (bytes.toString('latin1', 0, 1) === 'd' && (await torrents()).startsTorrent(bytes))
    return [(await torrents()).draftOfTorrent(bytes, source)]
  const exitCode = METALINK_PATH.test(path) ? ExitCode.badMetalink : ExitCode.usage
  const text = decodeText(bytes, source, exitCode)
  if (METALINK_PATH.test(path) || /^\s*<(?!magnet:|urn:)/i.test(text)) {
    return (await import('./metalink.js')).readMetalink(bytes, { source })
  }
  const files: Draft[] = []
  for (const [line, number] of linesOf(text)) {
    requireDecoded(line, `${source}, line ${number},`)
    const link = readLink(cleanPasted(line))
    if (!link)
      throw new FormatError(
        `${source} is not a Metalink, and line ${number} is not a link. For a list of URLs, use -i`,
      )
    if (files.push(...link) > MAX_LINKS_IN_FILE)
      throw new FormatError(`${source} has more than ${MAX_LINKS_IN_FILE} links`)
  }
  if (files.length === 0) throw new FormatError(`${source} is empty`)
  return files
}

/** The files that one input describes. */
export async function readInput(input: string, options: ResolveOptions): Promise<Draft[]> {
  const text = cleanPasted(input)
  if (text === '') throw new UsageError('a target is empty')
  if (isTorrentMagnet(text, options)) return [(await torrents()).draftOfMagnet(text)]
  const link = readLink(text)
  if (link) return link
  if (MODEL_HUB_ADDRESS.test(text)) {
    const { readRepository } = await import('./huggingface/repository.js')
    if (!options.http) throw new UsageError(`${quoted(text)} is not looked up here: give it to "rootget get"`)
    return readRepository(text, await remoteFor(text, options), options)
  }
  const mirror = typedUrl(text)
  if (!mirror) {
    if (MULTIADDR.test(text)) return [{ peers: [text] }]
    return HAS_SCHEME.test(text) ? [{ skipped: [kindOf(text)] }] : readLocalFile(input, options)
  }
  if (TORRENT_PATH.test(filePathOf(new URL(mirror.url)))) {
    if (options.followTorrent)
      return [await (await torrents()).draftOfUrl(mirror, await remoteFor(mirror.url, options))]
    const hint = 'this saves the .torrent itself: --follow-torrent downloads what it describes'
    return [{ mirrors: [mirror], notes: options.followTorrent === undefined ? [hint] : [] }]
  }
  if (options.followMetalink === false || !METALINK_PATH.test(filePathOf(new URL(mirror.url)))) {
    return [{ mirrors: [mirror] }]
  }
  return fetchMetalink(mirror, await remoteFor(mirror.url, options))
}

let loadingReader: Promise<typeof import('./checksums/reader.js')> | undefined
/** A download with no checksum does not load it. */
const checksumReader = (): NonNullable<typeof loadingReader> =>
  (loadingReader ??= import('./checksums/reader.js'))

/** Gives the hashes of a file that goes by any of `paths`. */
export type HashLookup = (paths: string[]) => Draft

async function readChecksumList(
  place: string,
  algorithm: string | undefined,
  options: ResolveOptions,
): Promise<ChecksumList> {
  const location = typedUrl(place)
  const bytes = location
    ? (await fetchDocument(location, await remoteFor(location.url, options))).body
    : await readDocument(localPath(place, options), options.signal)
  const { parseChecksumList } = await checksumReader()
  return parseChecksumList(bytes, location ? redactUrl(location.url) : describePath(place), algorithm)
}

export async function readChecksum(option: string, options: ResolveOptions): Promise<Draft | HashLookup> {
  const { findInList, parseChecksumOption } = await checksumReader()
  const parsed = parseChecksumOption(option)
  if ('hash' in parsed) return parsed.hash
  if ('pasted' in parsed) return (paths) => findInList(parsed.pasted, paths)
  const { checksumLists, localFiles, headers } = options
  const key = JSON.stringify([option, localFiles, headers, options.access])
  const shared = checksumLists?.get(key)
  const reading = shared ?? readChecksumList(parsed.list, parsed.algorithm, options)
  checksumLists?.set(key, reading)
  try {
    const list = await reading
    return (paths) => findInList(list, paths)
  } catch (error) {
    if (checksumLists?.get(key) === reading) checksumLists.delete(key)
    // The download that was reading it may have been paused, which is no reason for this one to stop.
    if (shared && error instanceof InterruptedError && !options.signal?.aborted)
      return readChecksum(option, options)
    throw error
  }
}

export function readTree(input: string, options: ResolveOptions): Mirror {
  const text = cleanPasted(input)
  const location = typedUrl(text)
  if (location && isFtp(location.url))
    throw new UsageError('a tree is read over FTP only from beside its file: download it, and give its path')
  if (location) return location
  const path = localPath(input, options)
  if (!existsSync(path))
    throw new UsageError(`the tree ${shown(input)} is not an HTTP URL or an existing file`)
  return { url: absolutePath(path), typed: true }
}
