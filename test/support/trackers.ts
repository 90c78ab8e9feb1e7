// BitTorrent trackers on loopback. Each names to a caller the others that announced its hash, and keeps what it heard.
import { randomBytes } from 'node:crypto'
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { onTestFinished } from 'vitest'
import { encode } from '../../src/torrent/bencode.js'

export const compact = (host: string, port: number) =>
  Buffer.from([...host.split('.').map(Number), port >> 8, port & 255])

function swarms(known: number[]) {
  const heard = []
  const othersThan = (announce) => {
    heard.push(announce)
    const last = new Map(
      heard.filter(({ hash }) => hash === announce.hash).map((one) => [one.port, one.event]),
    )
    const ports = [...last].filter(([port, event]) => port !== announce.port && event !== 'stopped')
    return Buffer.concat([...known, ...ports.map(([port]) => port)].map((port) => compact('127.0.0.1', port)))
  }
  return { heard, othersThan, events: () => heard.map(({ event }) => event) }
}

/** `reply` may give another answer, or 'silence'. */
export async function httpTracker({ peers = [] as number[], reply = (_heard) => undefined } = {}) {
  const { othersThan, ...seen } = swarms(peers)
  const server = createServer(({ url = '' }, response) => {
    // As trackers do, it reads `+` as a space.
    const pairs = (url.split('?')[1] ?? '').replaceAll('+', ' ').split('&')
    const query = Object.fromEntries(pairs.map((pair) => pair.split('=').map(unescape)))
    const hash = Buffer.from(query.info_hash, 'latin1').toString('hex')
    const announce = { ...query, url, hash, port: Number(query.port), left: Number(query.left) }
    const usual = { interval: 1800, peers: othersThan(announce) }
    const answer = reply(announce) ?? usual
    if (typeof answer === 'number') response.writeHead(answer).end()
    else if (answer !== 'silence') response.end(typeof answer === 'string' ? answer : encode(answer))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  const origin = `http://127.0.0.1:${server.address().port}`
  return { ...seen, origin, url: `${origin}/announce` }
}

/** `usesOfId`: after that many announces a connection id is too old. `loses`: how many packets it drops at first. */
export async function udpTracker({
  peers = [] as number[],
  usesOfId = Infinity,
  loses = 0,
  refusal = '',
} = {}) {
  const { othersThan, ...seen } = swarms(peers)
  const ids = new Map<string, number>()
  const stats = { packets: 0 }
  const socket = createSocket('udp4').on('message', (packet, from) => {
    if (++stats.packets <= loses) return
    const reply = (action, ...body) =>
      socket.send([Buffer.from([0, 0, 0, action]), packet.subarray(12, 16), ...body], from.port, from.address)
    const id = packet.toString('hex', 0, 8)
    if (id === '0000041727101980') {
      const fresh = randomBytes(8)
      ids.set(fresh.toString('hex'), usesOfId)
      return reply(0, fresh)
    }
    if (refusal || !ids.get(id)) return reply(3, Buffer.from(refusal || 'bad connection id'))
    ids.set(id, ids.get(id)! - 1)
    const others = othersThan({
      hash: packet.toString('hex', 16, 36),
      downloaded: Number(packet.readBigUInt64BE(56)),
      left: Number(packet.readBigUInt64BE(64)),
      uploaded: Number(packet.readBigUInt64BE(72)),
      event: [undefined, 'completed', 'started', 'stopped'][packet.readUInt32BE(80)],
      port: packet.readUInt16BE(96),
      path: packet.toString('latin1', 100),
    })
    reply(1, Buffer.from([0, 0, 7, 8]), Buffer.alloc(8), others)
  })
  await once(socket.bind(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void socket.close())
  return { ...seen, stats, url: `udp://127.0.0.1:${socket.address().port}/announce` }
}

/** What a download gives the ways to find peers. Its `state` may be changed. */
export function announcer({ port = 6881, ...given } = {}) {
  const state = { hashes: { v1: 'ab'.repeat(20) }, left: 1000, isHungry: false, ...given }
  const found = []
  const announcing = {
    hashes: () => state.hashes,
    peerId: Buffer.from('-RG0100-abcdefghijkl'),
    port,
    totals: () => ({ uploaded: 5, downloaded: 2 ** 33, left: state.left }),
    isHungry: () => state.isHungry,
    onPeer: (address, referrer) => void found.push({ ...address, ...referrer }),
  }
  return { state, found, announcing }
}
