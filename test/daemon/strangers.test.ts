// What callers without the secret can make the daemon hold.
import { once } from 'node:events'
import { connect } from 'node:net'
import { expect, onTestFinished, test } from 'vitest'
import { WebSocket } from 'ws'
import { startDaemon } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { MiB } from '../support/world.js'

const BULK = 'x'.repeat(7 * MiB)
const VERSION_CALL = { id: 1, method: 'aria2.getVersion', params: ['token:hush'] }

async function socketTo({ port }) {
  const socket = connect(port, '127.0.0.1').on('error', () => {})
  onTestFinished(() => void socket.destroy())
  await once(socket, 'connect')
  return socket
}

async function webSocketTo({ rpc }) {
  const socket = new WebSocket(rpc.replace('http', 'ws')).on('error', () => {})
  onTestFinished(() => socket.terminate())
  await once(socket, 'open')
  return socket
}

const head = (length) => `POST /jsonrpc HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: ${length}\r\n\r\n`

async function answerOver(socket, request) {
  socket.send(JSON.stringify(request))
  return JSON.parse((await once(socket, 'message'))[0])
}

/** Each leaves 7 MiB with the daemon, and returns the function that says whether it has been closed. */
const UNFINISHED = {
  async HTTP(daemon) {
    const socket = (await socketTo(daemon)).resume()
    await new Promise((sent) => socket.write(head(8 * MiB) + BULK, sent))
    return () => socket.closed
  },
  async WebSocket(daemon) {
    const socket = await webSocketTo(daemon)
    await new Promise((sent) => socket.send(BULK, { fin: false }, sent))
    return () => socket.readyState === WebSocket.CLOSED
  },
}

test('unfinished requests share one bound, the oldest give way, and the owner gets through', async () => {
  const daemon = await startDaemon()
  const owner = await webSocketTo(daemon)
  await answerOver(owner, VERSION_CALL)
  const closed = []
  for (let count = 0; count < 12; count++) closed.push(await Object.values(UNFINISHED)[count % 2](daemon))
  await until(() => closed.slice(0, 7).every((isClosed) => isClosed()), 'all but five to be closed')
  expect(closed.at(-1)()).toBe(false)
  const large = { ...VERSION_CALL, padding: BULK }
  expect((await daemon.post(large)).status).toBe(200)
  expect(await answerOver(await webSocketTo(daemon), large)).toHaveProperty('result')
  expect(await answerOver(owner, large)).toHaveProperty('result')
})

test('what has been answered counts no longer', async () => {
  const daemon = await startDaemon()
  const socket = await webSocketTo(daemon)
  const request = { id: BULK, method: 'aria2.getVersion' }
  for (let count = 0; count < 7; count++) {
    expect((await answerOver(socket, request)).error.message).toBe('Unauthorized')
    expect((await daemon.post(request)).status).toBe(400)
  }
})

test('replies that are not read count too', async () => {
  const daemon = await startDaemon()
  const body = JSON.stringify({ id: BULK, method: 'aria2.getVersion' })
  const sockets = []
  for (let count = 0; count < 8; count++) {
    const socket = await socketTo(daemon)
    socket.write(head(body.length) + body)
    await once(socket, 'readable')
    sockets.push(socket)
  }
  let received = 0
  await once(sockets[0].on('data', (chunk) => (received += chunk.length)).resume(), 'close')
  expect(received).toBeLessThan(BULK.length)
})

test('when idle strangers take every place, the owner keeps one and soon gets another', async () => {
  const daemon = await startDaemon()
  const owner = await webSocketTo(daemon)
  await answerOver(owner, VERSION_CALL)
  const strangers = []
  for (let count = 0; count < 255; count++) strangers.push(await webSocketTo(daemon))
  await until(() => daemon.call('aria2.getVersion').catch(() => false))
  await until(() => strangers[0].readyState === WebSocket.CLOSED)
  expect(await answerOver(owner, VERSION_CALL)).toHaveProperty('result')
})
