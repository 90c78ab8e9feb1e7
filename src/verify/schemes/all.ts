import { bittorrentV2 } from './bittorrent.js'
import { blake3 } from './blake3.js'
import { dmedia } from './dmedia.js'
import { fuchsia } from './fuchsia.js'
import { swarm, swarmBee, swarmStrict } from './swarm.js'
import { thexSha1, thexSha256, tiger } from './thex.js'

/** By the name that `--scheme` takes. A new scheme is a file in this folder and a line here. */
export const SCHEMES = {
  fuchsia,
  tiger,
  'thex-sha1': thexSha1,
  'thex-sha256': thexSha256,
  swarm,
  'swarm-strict': swarmStrict,
  'swarm-bee': swarmBee,
  dmedia,
  blake3,
  'bittorrent-v2': bittorrentV2,
}
