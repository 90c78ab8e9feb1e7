// What every Source promises, tried on each kind over real sockets. A new kind needs only a line in KINDS.
import { setImmediate as nextTurn } from 'node:timers/promises'
import { describe, expect, onTestFinished, test } from 'vitest'
import { InterruptedError, parseUrn } from '../../src/index.js'
import { sinkOf, SourceFault, type FetchRequest, type Source } from '../../src/net/source.js'
import { deferred, sharedAbort } from '../../src/util/async.js'
import { listenToLog } from '../../src/util/debug-log.js'
import { sha256 } from '../support/data.js'
import { ftpServer } from '../support/ftp.js'
import { beforePeer } from '../support/peers.js'
import { until } from '../support/process.js'
import { KiB, MiB, newClient, published } from '../support/world.js'

const SIZE = 3 * MiB + 17

const mirrorAt = async (url): Promise<Source> => (await newClient().httpClient()).mirror({ url, typed: true })

async function peerAt(address, urn): Promise<Source> {
  const found = deferred<Source>()
  onTestFinished((await newClient().network()).join(urn, [address], found.resolve))
  return found.promise
}

const webServer = (behaviour) => async (file) => {
  const mirror = await file.mirror(behaviour)
  return {
    sourceFor: ({ name }) => mirrorAt(mirror.urlOf(name)),
    stop: () => mirror.close(),
  }
}

const ftp = (behaviour) => async (file) => {
  const server = await ftpServer({
    files: { [file.name]: file.data, [file.treeName]: file.tree },
    ...behaviour,
  })
  return {
    sourceFor: async ({ name }) => (await newClient().ftpClient()).mirror({ url: server.urlOf(name) }),
    stop: server.close,
  }
}

const node = (options, sourceAt) => async (file) => {
  const client = newClient(options)
  await client.seed(file.path)
  return { sourceFor: (wanted) => sourceAt(client, wanted), stop: () => client.close() }
}

/** Each serves a file, gives a source for that file or another, and can be stopped. */
const KINDS = {
  'a mirror with ranges': { serve: webServer({}), transport: 'http' },
  'a mirror without ranges': {
    serve: webServer({ ignoreRanges: true }),
    transport: 'http',
    sequential: true,
  },
  'an FTP server': { serve: ftp({}), transport: 'ftp' },
  'an FTP server without restarts': { serve: ftp({ unknown: ['REST'] }), transport: 'ftp', sequential: true },
  'a gateway': {
    serve: node({ http: '127.0.0.1:0' }, ({ gatewayUrl }, { urn, name }) =>
      mirrorAt(`${gatewayUrl}${urn}/${name}`),
    ),
    transport: 'http',
  },
  'a peer by lane': {
    serve: node({}, (client, { urn }) => peerAt(client.addresses()[0], urn)),
    transport: 'direct',
    way: 'lane',
  },
  'a peer by libp2p stream': {
    serve: node({}, async (client, { urn }) =>
      peerAt(await beforePeer(client.addresses()[0], (lane) => lane.destroy()), urn),
    ),
    transport: 'direct',
    way: 'stream',
  },
}

/** The only place that calls a source, or reads what it can do. */
function driverOf(source: Source, file) {
  const ending = sharedAbort()
  const { signal } = ending
  onTestFinished(() => (ending.abort(), source.close()))
  const fetch = (range, request: Partial<FetchRequest>) =>
    source.fetch({ range, size: file.size, signal, ...request })
  return {
    fetch,
    label: source.label,
    describe: () => source.describe(signal),
    close: () => source.close(),
    abilities: () => ({ ...source.state }),
    async read(start, end, request = {}) {
      const chunks = []
      await fetch({ start, end }, { sink: sinkOf((chunk) => chunks.push(Buffer.from(chunk))), ...request })
      return Buffer.concat(chunks)
    },
    async readTree(range) {
      for await (const tree of source.trees(parseUrn(file.urn), 16 * MiB, signal))
        return tree.read(range, signal)
    },
  }
}

const faultOf = (work) =>
  work.then(
    () => expect.unreachable('it succeeded'),
    (error) => (error instanceof SourceFault ? error : Promise.reject(error)),
  )

describe.each(Object.entries(KINDS))('%s', (_, { serve, transport, sequential = false, way }) => {
  async function setUp(size = SIZE) {
    const file = await published(size)
    const server = await serve(file)
    const sourceFor = async (wanted) => driverOf(await server.sourceFor(wanted), wanted)
    const source = await sourceFor(file)
    const expectRange = async (start, end, request?) =>
      expect(sha256(await source.read(start, end, request))).toBe(sha256(file.data.subarray(start, end)))
    return { file, server, source, sourceFor, expectRange }
  }

  test('describes its file, and says what it can do', async () => {
    const { source } = await setUp()
    expect((await source.describe()).size).toBe(SIZE)
    const { slots, holds, ...rest } = source.abilities()
    expect(rest).toMatchObject({ transport, sequential })
    expect(sequential ? slots === 1 : slots > 1).toBe(true)
    expect(holds?.bytes ?? SIZE).toBe(SIZE)
    expect(source.label).toContain('127.0.0.1')
  })

  test('gives the whole file without being described first, by the way that is expected', async () => {
    const ways = []
    onTestFinished(
      listenToLog('info', (_level, _topic, text) => ways.push(/goes by the (\w+)/.exec(text)?.[1])),
    )
    await (await setUp()).expectRange(0, SIZE)
    await until(() => !way || ways.includes(way))
    if (way !== 'lane') expect(ways).not.toContain('lane')
  })

  test('gives exactly the range asked for, in any order', async () => {
    const { expectRange } = await setUp()
    const ranges = [
      [0, 1],
      [1, 8 * KiB + 1],
      [SIZE - 1, SIZE],
      [MiB - 1, 2 * MiB + 1],
      [5, 6],
    ]
    for (const [start, end] of ranges) await expectRange(start, end)
  })

  test('reads to the end of a file whose size is not known', async () => {
    await (await setUp()).expectRange(1000, Infinity, { size: undefined })
  })

  test('gives a file of one byte', async () => {
    await (await setUp(1)).expectRange(0, 1)
  })

  test('takes as many fetches at once as it has slots', async () => {
    const { source, expectRange } = await setUp()
    await source.describe()
    const starts = Array.from({ length: source.abilities().slots }, (_, slot) => slot * 300 * KiB)
    await Promise.all(starts.map((start) => expectRange(start, start + 300 * KiB)))
  })

  test('takes back the version that it described', async () => {
    const { source, expectRange } = await setUp()
    await expectRange(0, KiB, { version: (await source.describe()).version })
  })

  test('writes nothing while its sink is full', async () => {
    const { file, source } = await setUp()
    const chunks = []
    let [isFull, overruns] = [false, 0]
    const sink = {
      write(chunk) {
        if (isFull) overruns++
        isFull = chunks.push(Buffer.from(chunk)) % 5 === 1
        return !isFull
      },
      async drained() {
        for (let turns = 0; turns < 20; turns++) await nextTurn()
        isFull = false
      },
      alive() {},
    }
    await source.fetch({ start: 0, end: SIZE }, { sink })
    expect([overruns, sha256(Buffer.concat(chunks))]).toEqual([0, sha256(file.data)])
  })

  test('a cancelled fetch rejects though its sink never drains, writes no more, and harms no other', async () => {
    const { source, expectRange } = await setUp()
    const cancel = new AbortController()
    let writes = 0
    const sink = { write: () => ++writes < 0, drained: () => deferred().promise, alive() {} }
    const fetching = source.fetch({ start: 0, end: SIZE }, { sink, signal: cancel.signal })
    await until(() => writes)
    cancel.abort()
    await expect(fetching).rejects.toBeInstanceOf(InterruptedError)
    await expectRange(0, SIZE)
    expect(writes).toBe(1)
  })

  test('a fetch that is cancelled already writes nothing', async () => {
    const { source } = await setUp()
    await source.describe()
    const request = { sink: sinkOf(() => expect.unreachable('it wrote')), signal: AbortSignal.abort() }
    await expect(source.fetch({ start: 0, end: KiB }, request)).rejects.toBeInstanceOf(InterruptedError)
  })

  test('refuses to give a file of another size, and names both sizes', async () => {
    const { source } = await setUp()
    const request = { size: SIZE + 1, sink: sinkOf(() => expect.unreachable('it wrote')) }
    const { kind, message } = await faultOf(source.fetch({ start: 0, end: KiB }, request))
    expect([kind, message]).toEqual(['wrong-size', expect.stringMatching(`${SIZE}.*${SIZE + 1}`)])
  })

  test('says so if it does not have the file', async () => {
    const other = await (await setUp()).sourceFor(await published(KiB, { name: 'other.bin' }))
    expect((await faultOf(other.describe())).kind).toBe('not-found')
    expect((await faultOf(other.read(0, 1))).kind).toBe('not-found')
  })

  test('gives any part of its tree, cut to the end, and the length of all', async () => {
    const { file, source } = await setUp()
    const { bytes, total } = await source.readTree({ start: 100, end: file.tree.length + 100 })
    expect([sha256(bytes), total]).toEqual([sha256(file.tree.subarray(100)), file.tree.length])
  })

  test('fails with a network fault once its server has gone', async () => {
    const { source, server, expectRange } = await setUp()
    await expectRange(0, SIZE)
    await server.stop()
    expect((await faultOf(source.read(0, SIZE))).kind).toBe('network')
  })
})
