import { join } from 'node:path'
import { createServer } from 'node:tls'
import { expect, onTestFinished, test, vi } from 'vitest'
import { ServedSession } from '../../src/net/peer/served-session.js'
import { LocalFile } from '../../src/store/served/local-file.js'
import { listenToLog } from '../../src/util/debug-log.js'
import { RangeSet } from '../../src/util/ranges.js'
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
  expect({ code, hasTried: lanes > 0, heard }).toEqual({ code: 0, hasTried: true, heard: 0 })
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
    // On a busy machine the peer may seem far, and be given more lanes.
    if (++lanes > 1) return near.destroy()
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
  expect(receivedBytes).toBe(file.size)
  expect(lanes).toBeLessThanOrEqual(4)
  expect(logged.join('\n')).toMatch(/goes by the lane[^]*falling back[^]*goes by the stream/)
})

/** Fetches from a peer that answers late. Gives the bytes that each lane has carried, and the log. */
async function fromFar(cutsLane = (_index: number, _carried: number) => false) {
  const { file, address } = await seeded()
  const carried: number[] = []
  const onLane = (near, onward) => {
    const index = carried.push(0) - 1
    onward().on('data', (chunk) => {
      carried[index] += chunk.length
      if (cutsLane(index, carried[index])) near.destroy()
      else near.write(chunk)
    })
  }
  const logged = []
  onTestFinished(listenToLog('info', (_level, _topic, text) => logged.push(text)))
  await fetched(file.data, [file.link, await beforePeer(address, onLane, 100)], { maxTries: 1 })
  return { carried, log: logged.join('\n') }
}

test('a far peer gets four lanes, which share the work', async () => {
  const { carried } = await fromFar()
  expect(carried.map((bytes) => bytes > 100_000)).toEqual([true, true, true, true])
})

test('when one lane of several is cut, the others take over', async () => {
  const { log } = await fromFar((index, carried) => index === 0 && carried > 100_000)
  expect(log).toContain('falling back')
  expect(log).not.toContain('goes by the stream')
})

test('a far peer that offers no extra lanes, as rootget 0.1 does, gets one', async () => {
  const { start } = ServedSession.prototype
  const spy = vi.spyOn(ServedSession.prototype, 'start').mockImplementation(function (welcome) {
    start.call(this, { ...welcome, extraLanes: 0 })
  })
  onTestFinished(() => spy.mockRestore())
  expect((await fromFar()).carried).toHaveLength(1)
})

test('a far peer that has only a part of the file gets one lane', async () => {
  const part = new RangeSet([{ start: 0, end: MiB }])
  const spy = vi.spyOn(LocalFile.prototype, 'held').mockReturnValue(part)
  onTestFinished(() => spy.mockRestore())
  const { file, address } = await seeded()
  let lanes = 0
  const front = await beforePeer(address, (near, onward) => (lanes++, onward().pipe(near)), 100)
  await fetched(file.data.subarray(0, MiB), [file.link, front], { range: { start: 0, end: MiB } })
  expect(lanes).toBe(1)
})

test.each([0, 3])(
  'a session that offers %i extra lanes takes no more, beside one lane and a stream',
  (extraLanes) => {
    const newChannel = () => ({
      isOpen: true,
      closed: new Promise(() => {}),
      listen() {},
      sendMessage: () => new Promise(() => {}),
      close: vi.fn(),
    })
    const session = new ServedSession(newChannel(), { servedFiles: new Map() })
    session.start({ extraLanes })
    const channels = Array.from({ length: 7 }, newChannel)
    for (const channel of channels) session.attach(channel)
    expect(channels.filter(({ close }) => close.mock.calls.length === 0)).toHaveLength(2 + extraLanes)
  },
)
