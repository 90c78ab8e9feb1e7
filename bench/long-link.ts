// A TCP relay on loopback that behaves like a long link: each direction is late, and all connections share one rate.
import { once } from 'node:events'
import { connect, createServer, type AddressInfo, type Socket } from 'node:net'

export async function startLongLink(
  port: number,
  { roundTripMs, rate }: { roundTripMs: number; rate: number },
) {
  const lanes = [{ freeAt: 0 }, { freeAt: 0 }]
  function carry(from: Socket, to: Socket, lane: { freeAt: number }, notBefore: number) {
    const queue: { due: number; chunk: Buffer | null }[] = []
    const deliver = () => {
      for (; queue[0] && queue[0].due <= performance.now(); queue.shift()) {
        if (queue[0].chunk) to.write(queue[0].chunk)
        else to.end()
      }
      if (queue[0]) setTimeout(deliver, queue[0].due - performance.now())
    }
    const send = (chunk: Buffer | null) => {
      const now = performance.now()
      lane.freeAt = Math.max(lane.freeAt, now) + ((chunk?.length ?? 0) / rate) * 1000
      if (queue.push({ due: Math.max(lane.freeAt, notBefore) + roundTripMs / 2, chunk }) === 1) deliver()
      // A router queues little.
      if (lane.freeAt - now > 20) setTimeout(() => from.resume(), lane.freeAt - now - 10, from.pause())
    }
    from
      .setNoDelay(true)
      .on('data', send)
      .on('end', () => send(null))
      .on('error', () => to.destroy())
  }
  const server = createServer({ allowHalfOpen: true }, (near) => {
    const far = connect({ port, host: '127.0.0.1', allowHalfOpen: true })
    // The handshake costs one round trip.
    carry(near, far, lanes[0]!, performance.now() + roundTripMs)
    carry(far, near, lanes[1]!, 0)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return { port: (server.address() as AddressInfo).port, close: () => void server.close() }
}
