// Most entries of a long list are one URL, whose first reply brings a small file to a free name. Nothing is left to decide
// then, and resolving it and setting up a download would cost more than the rest. Any other entry takes the usual way,
// which goes on with the same reply.
import { hash } from 'node:crypto'
import { safeFileName, nameFromUrl } from '../link/names.js'
import type { PlainFile } from '../link/plain.js'
import { saysMore } from '../link/remote.js'
import type { FirstReply } from '../net/http/first-reply.js'
import { useFinalName } from '../store/output/names-in-use.js'
import { saveSmallFile } from '../store/output/small-file.js'
import { hasWorkingFiles } from '../store/output/working-files.js'
import { log } from '../util/debug-log.js'
import { entryAt } from '../util/disk.js'
import { redactUrl } from '../util/text.js'
import { hashBytes } from '../verify/hashing/files.js'
import { pathFor } from './placement.js'
import type { Host } from './host.js'
import { mayStandIn } from './trust/stand-ins.js'
import { mismatchIn } from './trust/whole-check.js'
import type { DownloadResult, SourceStatus } from './types.js'

/** After this long the entry takes the usual way, which shows progress and can be interrupted. */
const PATIENCE_MS = 1000

/** A file that has arrived and is being saved. */
export interface Shortcut {
  readonly saved: Promise<DownloadResult>
}

function sourceOf(url: URL, bytes: number): SourceStatus {
  const transport = url.protocol === 'https:' ? 'https' : 'http'
  const source = redactUrl(url)
  return {
    source,
    kind: 'mirror',
    transport,
    state: 'idle',
    speed: 0,
    connections: 0,
    bytes,
    wastedBytes: 0,
    badBytes: 0,
    treeBytes: 0,
  }
}

/** The path to save under, if the reply is all of the file and nothing but the file. */
async function placeFor(
  file: PlainFile,
  { arrived, reply, redirects }: FirstReply,
): Promise<string | undefined> {
  if (!arrived || !reply || saysMore(reply) || redirects.some(saysMore)) return undefined
  const { description, bytes } = arrived
  const name = file.output ?? safeFileName(description.name ?? '') ?? nameFromUrl(file.url)
  if (name === undefined || (description.isMessage && file.output === undefined && mayStandIn(name)))
    return undefined
  return mismatchIn(bytes, file) === undefined ? pathFor(name, file) : undefined
}

export async function takeShortcut(file: PlainFile, host: Host): Promise<Shortcut | undefined> {
  if (host.download.limiters.some(({ rate }) => rate > 0)) return undefined
  // A fleet's members do not each ask the origin for all of the file.
  if (host.isKeyed && file.checksums.length > 0) return undefined
  const startedAt = performance.now()
  const http = host.loadedHttpClient() ?? (await host.httpClient())
  const location = { url: file.url.href, typed: true }
  const first = http.ask(location, file)
  await first.settled(PATIENCE_MS)
  const bytes = first.arrived?.bytes
  const path = await placeFor(file, first)
  const freeName = path === undefined ? undefined : await useFinalName(path, host.signal)
  if (!bytes || path === undefined || !freeName || entryAt(path) || hasWorkingFiles(path)) {
    freeName?.()
    http.keepForLook(location, file, first)
    return undefined
  }
  const size = bytes.length
  const source = sourceOf(file.url, size)
  for (const meter of host.download.meters) meter.add(size)
  host.answeredHosts.add(source.source, startedAt)
  const { urn } = hashBytes(bytes)
  const verified = file.checksums.length > 0 ? 'whole' : 'none'
  const sha256 = verified === 'none' ? hash('sha256', bytes) : undefined
  const save = async (): Promise<DownloadResult> => {
    await saveSmallFile(path, bytes, undefined).finally(freeName)
    log('notice', 'download', () => `${path} is complete: ${size} bytes, verified: ${verified}`)
    const seconds = (performance.now() - startedAt) / 1000
    return {
      path,
      size,
      urn,
      sha256,
      verified,
      receivedBytes: size,
      seconds,
      sources: [source],
      existed: false,
    }
  }
  return { saved: save() }
}
