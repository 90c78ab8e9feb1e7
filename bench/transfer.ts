// Whole downloads, beside aria2, libtorrent or the limit. Needs Debian's nginx-light, aria2 and python3-libtorrent.
// Arguments pick rows: uneven, fast, chain, https, disk, peer, utp, long, short, lossy-mirror, lossy-peer, small,
// memory. `lossy` picks both of its rows.
import { printRows } from './rows.js'
import { memory, small } from './transfer/costs.js'
import { disk, https } from './transfer/https.js'
import { long, lossyMirror, lossyPeer, short } from './transfer/links.js'
import { chain, fast, uneven } from './transfer/mirrors.js'
import { peer, utp } from './transfer/peer.js'

export const run = (names: string[]): Promise<void> =>
  printRows(
    {
      uneven,
      fast,
      chain,
      https,
      disk,
      peer,
      utp,
      long,
      short,
      'lossy-mirror': lossyMirror,
      'lossy-peer': lossyPeer,
      small,
      memory,
    },
    names.flatMap((name) => (name === 'lossy' ? ['lossy-mirror', 'lossy-peer'] : name)),
  )
