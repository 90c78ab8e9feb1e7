// One source that is far away. LONG_MIB and LOSSY_MIB set the sizes, and CONGESTION the lossy link's TCP.
import { startNginx } from '../../test/support/nginx.js'
import { CLI } from '../../test/support/process.js'
import { AS_IT_COMES, BY_TCP, makeTorrent, PYTHON, TORRENT_PEER } from '../libtorrent.js'
import { startLongLink } from '../long-link.js'
import { startLossyLink } from '../lossy-link.js'
import { alternate, MiB, setting, timed, usageText, type Run } from '../measure.js'
import { background, beside, started, type Peer, type Row } from '../rows.js'
import { checksumOf } from './https.js'
import { addressOf, out, published, ROUNDS, sample, seed, www } from './sample.js'

/** Linux's own default. It takes every loss for a full link, which `bbr` does not. */
const CONGESTION = process.env.CONGESTION ?? 'cubic'
const LOSSY_MIB = setting('LOSSY_MIB', CONGESTION === 'bbr' ? 8 : 4)

export async function long(): Promise<Row[]> {
  const [size, rate] = [setting('LONG_MIB', 512) * MiB, 25e6]
  const { path, name, get } = await published(size)
  const far = async (port: number) => (await started(startLongLink(port, { roundTripMs: 100, rate }))).port
  const peer = await seed(path)
  const sources = {
    mirror: `http://127.0.0.1:${await far((await started(startNginx({ root: www }))).port)}/${name}`,
    peer: peer.replace(/tcp\/\d+/, `tcp/${await far(Number(/tcp\/(\d+)/.exec(peer)![1]))}`),
  }
  const rows: Row[] = []
  for (const [kind, source] of Object.entries(sources)) {
    const { ours } = await alternate(Math.min(3, ROUNDS), get(source))
    rows.push({
      Work: `Long link, one ${kind}, ${size / MiB} MiB`,
      rootget: usageText(ours),
      Beside: `the cap: ${(size / rate).toFixed(2)} s`,
      Result: `${((100 * size) / rate / ours.seconds).toFixed(0)}%`,
    })
  }
  return rows
}

async function farLink(kind: string, loss: number, mib: number) {
  const link = await startLossyLink({ roundTripMs: 100, lossPercent: loss, congestion: CONGESTION })
  const { roundTripMs, lossPercent } = await link.probe()
  console.log(`The link measures ${roundTripMs.toFixed(1)} ms, and ${lossPercent.toFixed(2)}% lost each way.`)
  return {
    ...link,
    work: `${loss}% loss, ${CONGESTION}, one ${kind}, ${mib} MiB`,
    fetch: (...command: string[]): Promise<Run> => timed('ip', [...link.near.enter, ...command]),
  }
}

export const lossyMirror = (): Promise<Row[]> => farMirror(1, LOSSY_MIB)

/** So short a download is all handshakes and slow start. */
export const short = (): Promise<Row[]> => farMirror(0, 8)

async function farMirror(loss: number, mib: number): Promise<Row[]> {
  const { far, work, fetch } = await farLink('HTTPS server', loss, mib)
  const { path, name, checked } = sample(mib * MiB)
  const { url, caFile } = await started(
    startNginx({ root: www, tls: true, hosts: [far.address], namespace: far.name }),
  )
  const args = [url + name, checksumOf(path), '--ca-certificate', caFile, '-d', out]
  const aria2 = (...flags: string[]) => checked(() => fetch('aria2c', '--no-conf', '-q', ...flags, ...args))
  return beside(
    work,
    Math.min(3, ROUNDS),
    checked(() => fetch(process.execPath, CLI, 'get', ...args)),
    ['aria2c', aria2()],
    // Without -k, aria2 does not split a file of under 40 MiB.
    ['`aria2c -x4 -k1M`', aria2('-x4', '-k1M')],
  )
}

export async function lossyPeer(): Promise<Row[]> {
  const { near, far, work, fetch } = await farLink('peer', 1, LOSSY_MIB)
  const { path, link, checked } = await published(LOSSY_MIB * MiB)
  const torrent = await makeTorrent(path, 'v2')
  const serve = (...command: string[]) => background('ip', [...far.enter, ...command])
  const listen = ({ address }: typeof far): string[] => ['--listen', `/ip4/${address}/tcp/0`]
  const libtorrent = ({ address }: typeof far): string[] => [PYTHON, TORRENT_PEER, '--address', address]
  const ourSeed = await addressOf(serve(process.execPath, CLI, 'seed', path, ...listen(far)))
  const theirSeed = await serve(...libtorrent(far), 'seed', torrent, www, '0:0').line(/:\d+$/)
  return beside(
    work,
    Math.min(3, ROUNDS),
    checked(() => fetch(process.execPath, CLI, 'get', link, ourSeed, '-d', out, ...listen(near))),
    ...[AS_IT_COMES, BY_TCP].map(({ name, flags }): Peer => [
      name,
      checked(() => fetch(...libtorrent(near), ...flags, 'get', torrent, out, theirSeed)),
    ]),
  )
}
