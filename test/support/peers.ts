// Each end of the peer protocol, spoken message by message.
import { once } from 'node:events'
import { connect, createServer, type Socket } from 'node:net'
import { onTestFinished } from 'vitest'
import { StreamChannel } from '../../src/net/peer/wire/channel.js'
import { Reply, Request } from '../../src/net/peer/wire/messages.generated.js'
import { keyOf, proofOf, SESSION_PROTOCOL, STREAM_OPTIONS } from '../../src/net/peer/wire/protocol.js'
import { randomData } from './data.js'
import { until } from './process.js'
import { MiB, newClient } from './world.js'

/** A node that greets properly, and then does `act`. */
export async function speaking(file, act) {
  const network = await newClient().network()
  await network.libp2p.unhandle(SESSION_PROTOCOL)
  await network.libp2p.handle(SESSION_PROTOCOL, (stream, connection) => {
    const channel = new StreamChannel(stream)
    const parties = { downloader: connection.remotePeer.toString(), server: network.libp2p.peerId.toString() }
    const say = (status, welcome?) =>
      channel.sendMessage(Reply.encode({ welcome, status: { size: file.size, ...status } }))
    const welcome = { proof: proofOf(file.urn, 'server', parties), ticket: randomData(32) }
    const greet = () => void say({}, welcome).then(() => act({ say, stream, channel }))
    channel.listen({ maxMessageBytes: MiB, message: (bytes) => Request.decode(bytes).hello && greet() })
  })
  return network.addresses()[0]
}

/** Asks for a session, with the right proof unless one is given, and waits for the first reply. */
export async function greet(network, connection, file, proof?) {
  proof ??= proofOf(file.urn, 'downloader', {
    downloader: network.libp2p.peerId.toString(),
    server: connection.remotePeer.toString(),
  })
  const channel = new StreamChannel(await connection.newStream(SESSION_PROTOCOL, STREAM_OPTIONS))
  const replies = []
  channel.listen({
    maxMessageBytes: MiB,
    message: (bytes) => replies.push(Reply.decode(bytes)),
    payload() {},
  })
  await channel.sendMessage(Request.encode({ hello: { key: keyOf(file.urn), proof, addresses: [] } }))
  return { channel, reply: await until(() => replies[0]) }
}

/**
 * Stands before a peer's port, and gives the address that leads through it. libp2p's connections pass.
 * `onLane` gets each lane, and the function that connects it onward, which leaves the way back to the caller.
 * What libp2p sends back is `lateMs` late.
 */
export async function beforePeer(
  address: string,
  onLane: (near: Socket, onward: () => Socket) => void,
  lateMs = 0,
) {
  const port = Number(/tcp\/(\d+)/.exec(address)[1])
  const sockets: Socket[] = []
  const server = createServer((near) => {
    sockets.push(near.on('error', () => {}))
    near.once('data', (first) => {
      near.pause().unshift(first)
      const onward = () => {
        const far = connect(port, '127.0.0.1').on('error', () => near.destroy())
        sockets.push(far)
        return near.pipe(far)
      }
      if (first[0] === 0x16) onLane(near, onward)
      else if (lateMs) onward().on('data', (chunk) => setTimeout(() => near.write(chunk), lateMs))
      else onward().pipe(near)
    })
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  return address.replace(`/${port}/`, `/${server.address().port}/`)
}
