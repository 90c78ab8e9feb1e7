// One of our peers, beside libtorrent with one seed of its own kind.
import { AS_IT_COMES, BY_TCP, makeTorrent, PYTHON, TORRENT_PEER, type Libtorrent } from '../libtorrent.js'
import { MiB, timed } from '../measure.js'
import { background, beside, type Row } from '../rows.js'
import { out, published, ROUNDS, seed, www } from './sample.js'

async function besideLibtorrent({ name, flags }: Libtorrent, rounds: number): Promise<Row[]> {
  const { path, get, checked } = await published(1024 * MiB)
  const torrent = await makeTorrent(path, 'v2')
  const theirSeed = await background(PYTHON, [TORRENT_PEER, 'seed', torrent, www, '0:0']).line(/:\d+$/)
  const theirs = checked(() => timed(PYTHON, [TORRENT_PEER, ...flags, 'get', torrent, out, theirSeed]))
  return beside('One peer, 1 GiB, encrypted', rounds, get(await seed(path)), [name, theirs])
}

export const peer = (): Promise<Row[]> => besideLibtorrent(BY_TCP, ROUNDS)

/** A round takes over a minute. */
export const utp = (): Promise<Row[]> => besideLibtorrent(AS_IT_COMES, 1)
