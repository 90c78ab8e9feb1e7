// What `inspect` says of a torrent file or its magnet.
import { stat } from 'node:fs/promises'
import { fieldsOf } from '../link/magnet-fields.js'
import { parseHashUrn } from '../link/magnet.js'
import { cleanPasted, describePath, readDocument } from '../link/text.js'
import { MAX_TORRENT_BYTES, readTorrent, startsTorrent } from '../link/torrent/file.js'
import { formatTorrentMagnet, readTorrentMagnet } from '../link/torrent/magnet.js'
import type { Torrent } from '../torrent/types.js'
import { swallow } from '../util/debug-log.js'
import { readStart } from '../util/disk.js'
import { ExitCode, FormatError } from '../util/errors.js'
import { redactUrl } from '../util/text.js'

const HEAD_BYTES = 128

/** A link that has a hash of rootget's own as well is explained as that file's. */
function namesFile(link: string): boolean {
  try {
    return fieldsOf(link).some(({ key, value }) => key === 'xt' && parseHashUrn(value))
  } catch {
    return true
  }
}

async function torrentIn(input: string): Promise<Torrent | undefined> {
  const link = cleanPasted(input)
  if (/^magnet:/i.test(link)) return namesFile(link) ? undefined : readTorrentMagnet(link)
  if (!(await stat(input).catch(swallow))?.isFile()) return undefined
  const head = await readStart(input, HEAD_BYTES)
  if (!/\.torrent$/i.test(input) && !(head && startsTorrent(head))) return undefined
  const bytes = await readDocument(input, undefined, MAX_TORRENT_BYTES).catch((error: unknown) => {
    throw error instanceof FormatError ? new FormatError(error.message, ExitCode.badTorrent) : error
  })
  return readTorrent(bytes, { source: describePath(input) })
}

function factsOf(torrent: Torrent): Record<string, unknown> {
  const { v1, v2, metainfo, trackers, webSeeds, createdAt, only } = torrent
  const created = new Date((createdAt ?? NaN) * 1000)
  return {
    name: metainfo?.name ?? torrent.name,
    size: metainfo?.files.reduce((sum, { size }) => sum + size, 0),
    // A magnet may name a hybrid by either hash alone.
    torrent: v1 && v2 ? 'hybrid' : metainfo && (v1 ? 'v1' : 'v2'),
    infoHashV1: v1,
    infoHashV2: v2,
    magnet: formatTorrentMagnet({ ...torrent, trackers: [], webSeeds: [] }, { peers: [] }),
    verified: 'segments',
    pieceLength: metainfo?.pieceLength,
    pieceCount: metainfo && Math.ceil(metainfo.size / metainfo.pieceLength),
    private: metainfo?.isPrivate,
    created: Number.isNaN(created.getTime()) ? undefined : created.toISOString(),
    comment: torrent.comment,
    trackers: trackers.flat().map((url) => redactUrl(url)),
    webSeeds: webSeeds.map((url) => redactUrl(url)),
    peers: torrent.peers,
    nodes: torrent.nodes,
    only: only?.map(({ start, end }) => (end - start > 1 ? `${start}-${end - 1}` : String(start))),
    files: metainfo?.files.map(({ path, size, root, isExecutable, linkTo }, index) => ({
      path,
      size,
      number: index + 1,
      root: root && Buffer.from(root).toString('hex'),
      executable: isExecutable,
      linkTo,
    })),
    notes: torrent.notes,
  }
}

/** The facts of each input that is a torrent, and the inputs that are not. */
export async function explainTorrents(
  inputs: readonly string[],
): Promise<{ facts: Record<string, unknown>[]; others: string[] }> {
  const facts: Record<string, unknown>[] = []
  const others: string[] = []
  for (const input of inputs) {
    const torrent = await torrentIn(input)
    if (torrent) facts.push(factsOf(torrent))
    else others.push(input)
  }
  return { facts, others }
}
