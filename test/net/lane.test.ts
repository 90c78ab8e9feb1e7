import { join } from 'node:path'
import { createServer } from 'node:tls'
import { expect, onTestFinished, test } from 'vitest'
import { listenToLog } from '../../src/util/debug-log.js'
import { selfSigned } from '../support/certificate.js'
import { rootget, tempFolder } from '../support/fixtures.js'
import { beforePeer } from '../support/peers.js'
import { expectFile, fetched, LOOPBACK, MiB, newClient, published } from '../support/world.js'

async function seeded() {
  const [file, client] = [await published(8 * MiB), newClient()]
  await client.seed(file.path)
  return { file, address: client.addresses()[0] }
}

test('a certificate does not stand in for the key, whatever the environment says', async () => {
  const { file, address } = await seeded()
  let [lanes, heard] = [0, 0]
  const impostor = createServer(selfSigned(), (socket) =>
    socket.on('error', () => {}).on('data', (chunk) => (heard += chunk.length)),
  )
  const front = await beforePeer(address, (near) => (lanes++, impostor.emit('connection', near)))
  const dir = tempFolder()
  const env = { ...process.env, NODE_TLS_REJECT_UNAUTHORIZED: '0' }
  const { code } = await rootget(['get', file.link, '--peer', front, '-d', dir, '--listen', LOOPBACK], {
    env,
  })
  expect({ code, lanes, heard }).toEqual({ code: 0, lanes: 1, heard: 0 })
  expectFile(join(dir, file.name), file.data)
})

test.each([
  ['stalls after its handshake', 2000, () => {}],
  ['stalls midway', 3 * MiB, () => {}],
  ['is cut midway', 3 * MiB, (near) => near.destroy()],
])('a lane that %s leaves the rest to the libp2p stream', async (_, passed, then) => {
  const { file, address } = await seeded()
  let lanes = 0
  const front = await beforePeer(address, (near, onward) => {
    let left = passed
    lanes++
    onward().on('data', (chunk) => {
      if (left > 0) near.write(chunk.subarray(0, left))
      left -= chunk.length
      if (left <= 0) then(near)
    })
  })
  const logged = []
  onTestFinished(listenToLog('info', (_level, _topic, text) => logged.push(text)))
  // With one try, the peer would be given up if the download saw the failure.
  const { receivedBytes } = await fetched(file.data, [file.link, front], { maxTries: 1 })
  expect([lanes, receivedBytes]).toEqual([1, file.size])
  expect(logged.join('\n')).toMatch(/goes by the lane[^]*falling back[^]*goes by the stream/)
})
