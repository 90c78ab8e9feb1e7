// What aria2 says of a torrent alone.
import type { PeerFacts } from '../../net/torrent/types.js'
import type { Job } from '../queue/job.js'
import { pieceCount } from '../torrents/outline.js'

/** Fields of `tellStatus`. A magnet has no `info` until its metadata has come. */
export function torrentFields(job: Job): object {
  if (!job.torrent) return {}
  const { v1, v2, metainfo, trackers, comment, createdAt } = job.torrent
  const peers = job.torrentPeers()
  return {
    infoHash: v1 ?? v2?.slice(0, 40),
    numSeeders: String(peers.filter(({ isSeed }) => isSeed).length),
    seeder: String(job.isSeedingTorrent),
    bittorrent: {
      announceList: trackers,
      comment,
      creationDate: createdAt,
      ...(metainfo && { mode: metainfo.isFolder ? 'multi' : 'single', info: { name: metainfo.name } }),
    },
    ...(metainfo && { pieceLength: String(metainfo.pieceLength), numPieces: String(pieceCount(metainfo)) }),
  }
}

export const torrentPeer = (peer: PeerFacts): object => ({
  peerId: Buffer.from(peer.id)
    .toString('latin1')
    .replace(/[^a-z\d]/gi, (byte) => `%${byte.charCodeAt(0).toString(16).padStart(2, '0').toUpperCase()}`),
  ip: peer.host,
  port: String(peer.port),
  bitfield: Buffer.from(peer.bitfield).toString('hex'),
  amChoking: String(peer.amChoking),
  peerChoking: String(peer.isChoking),
  downloadSpeed: String(Math.round(peer.speed)),
  uploadSpeed: String(Math.round(peer.uploadSpeed)),
  seeder: String(peer.isSeed),
})
