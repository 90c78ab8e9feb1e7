// What `inspect` says of a torrent file or its magnet.
import type { Target } from '../link/target.js'
import { formatTorrentMagnet } from '../link/torrent/magnet.js'
import type { Torrent } from '../torrent/types.js'
import { redactUrl } from '../util/text.js'

export function torrentFacts(torrent: Torrent, target: Target): Record<string, unknown> {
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
    mirrors: target.mirrors.map(({ url }) => ({ url: redactUrl(url) })),
    checksums: target.checksums,
    peers: [...torrent.peers, ...target.peers],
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
    notes: target.notes,
  }
}
