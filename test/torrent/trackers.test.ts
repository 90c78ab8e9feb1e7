import { describe, expect, onTestFinished, test } from 'vitest'
import { HttpClient } from '../../src/net/http/client.js'
import { MAX_REPLY_BYTES, parseHttpAnswer } from '../../src/net/torrent/trackers/http.js'
import { waitsAfter } from '../../src/net/torrent/trackers/tier.js'
import { MAX_TRACKERS, Trackers } from '../../src/net/torrent/trackers/trackers.js'
import { encode } from '../../src/torrent/bencode.js'
import { listenToLog } from '../../src/util/debug-log.js'
import { until } from '../support/process.js'
import { announcer, httpTracker, udpTracker } from '../support/trackers.js'

const PASSKEY = 'f00dfeedc0ffee42'

function track(tiers: string[][], { publicOnly = false, proxies = {}, ...given } = {}) {
  const { announcing, state, found } = announcer(given)
  const http = new HttpClient(proxies)
  const notes: string[] = []
  const trackers = new Trackers(announcing, {
    tiers,
    isPrivate: () => state.isPrivate === true,
    publicOnly,
    proxies,
    http: async () => http,
    onNote: (note) => void notes.push(note),
  })
  onTestFinished(() => trackers.stop().then(() => http.close()))
  const failed = (count = 1) =>
    until(() => trackers.failures().length >= count).then(() => trackers.failures())
  return { trackers, state, found, notes, failed }
}

describe.each([
  ['HTTP', httpTracker],
  ['UDP', udpTracker],
])('over %s', (_, start) => {
  test('a tracker gives peers, and hears of the start, the completion and the stop', async () => {
    const tracker = await start({ peers: [7001] })
    const { trackers, state, found } = track([[tracker.url]])
    await until(() => found.length)
    expect(found).toEqual([{ host: '127.0.0.1', port: 7001, kind: 'tracker', isPrivate: true }])
    state.left = 0
    trackers.completed()
    await trackers.stop()
    await until(() => tracker.heard.length === 3)
    expect(tracker.events()).toEqual(['started', 'completed', 'stopped'])
    const { downloaded, uploaded, left, port } = tracker.heard[0]
    expect([downloaded, uploaded, left, port].map(Number)).toEqual([2 ** 33, 5, 1000, 6881])
  })

  test('a torrent that starts complete reports no completion', async () => {
    const tracker = await start({ peers: [7001] })
    const { trackers, found } = track([[tracker.url]], { left: 0 })
    await until(() => found.length)
    trackers.completed()
    await trackers.stop()
    await until(() => tracker.events().includes('stopped'))
    expect(tracker.events()).not.toContain('completed')
  })

  test('a magnet does not pass for a seed, and its second hash is announced once it is known', async () => {
    const tracker = await start({ peers: [7001] })
    const { trackers, state, found } = track([[tracker.url]], { left: undefined })
    await until(() => found.length)
    expect(tracker.heard[0].left).toBe(16384)
    Object.assign(state, { left: 99, hashes: { ...state.hashes, v2: 'cd'.repeat(32) } })
    trackers.refresh()
    const second = await until(() => tracker.heard.find(({ hash }) => hash === 'cd'.repeat(20)))
    expect(second).toMatchObject({ left: 99, event: 'started' })
  })

  test('a public torrent cannot name a tracker at a private address', async () => {
    const tracker = await start()
    const urls = [tracker.url, tracker.url.replace('127.0.0.1', 'localhost')]
    for (const line of await track([urls], { publicOnly: true }).failed(2))
      expect(line).toMatch(/private address/)
    expect(tracker.heard).toEqual([])
  })
})

test('every byte of a hash arrives as it is', async () => {
  const tracker = await httpTracker()
  const v1 = Buffer.from('+ &=%?#/\0\xff\x80\xc3\xa9\'"~*_.\n', 'latin1').toString('hex')
  track([[tracker.url]], { hashes: { v1 } })
  expect((await until(() => tracker.heard[0])).hash).toBe(v1)
})

test('a passkey is sent, and is in no message and no log', async () => {
  const lines: string[] = []
  onTestFinished(listenToLog('debug', (_level, _topic, line) => lines.push(line)))
  const tracker = await httpTracker({ reply: () => ({ 'failure reason': `unknown key ${PASSKEY}\x1b[2J` }) })
  const failures = await track([[`${tracker.url}?passkey=${PASSKEY}`]]).failed()
  expect(tracker.heard[0].url).toContain(`/announce?passkey=${PASSKEY}&info_hash=`)
  expect(failures).toEqual([`tracker ${tracker.origin}: refused: "unknown key ***\\u001b[2J"`])
  await track([[`${tracker.origin}/${PASSKEY}/announce`]]).failed()
  expect(lines.join()).toContain('unknown key')
  expect(lines.join()).not.toContain(PASSKEY)
})

test.each([
  ['an HTTP error', 404, /404/],
  ['a web page', '<html>', /not a tracker's/],
  ['a reply that is cut short', 'd5:peers60:abc', /cut short/],
  ['a reply over the limit', 'd'.repeat(MAX_REPLY_BYTES + 1), /its reply is larger than/],
])('%s is named, without the passkey in the path', async (_, answer, message) => {
  const tracker = await httpTracker({ reply: () => answer })
  const [line] = await track([[`${tracker.origin}/${PASSKEY}/announce`]]).failed()
  expect(line).toMatch(message)
  expect(line).not.toContain('announce')
})

test('peers come as a list or over IPv6, and never by name', () => {
  const peers = [
    { ip: '192.0.2.1', port: 1 },
    { ip: 'localhost', port: 2 },
    { ip: '192.0.2.1', port: 70_000 },
  ]
  const peers6 = Buffer.from(`20010db8${'0'.repeat(23)}1` + '0050' + 'ff', 'hex')
  expect(parseHttpAnswer(encode({ peers, peers6 })).peers).toEqual([
    { host: '192.0.2.1', port: 1 },
    { host: '2001:db8::1', port: 80 },
  ])
})

test("a tracker's warning reaches the user", async () => {
  const tracker = await httpTracker({ reply: () => ({ 'warning message': 'low ratio' }) })
  const { notes } = track([[tracker.url]])
  expect(await until(() => notes[0])).toBe(`tracker ${tracker.origin} warns: "low ratio"`)
})

test('an old UDP connection id is never used, and the path goes with the announce', async () => {
  const tracker = await udpTracker({ peers: [7001], usesOfId: 1 })
  const { trackers, found } = track([[`${tracker.url}?k=1`]])
  await until(() => found.length)
  trackers.refresh()
  await until(() => found.length === 2)
  expect(trackers.failures()).toEqual([])
  expect(tracker.heard[0].path).toBe('/announce?k=1')
})

test('a lost UDP packet is sent again', async () => {
  const tracker = await udpTracker({ peers: [7001], loses: 1 })
  const { found } = track([[tracker.url]])
  await until(() => found.length)
  expect(tracker.stats.packets).toBe(3)
})

test("a UDP tracker's refusal is quoted", async () => {
  const tracker = await udpTracker({ refusal: 'not registered\0' })
  expect((await track([[tracker.url]]).failed())[0]).toMatch(/refused: "not registered"$/)
})

test('behind a proxy, HTTP goes through it and UDP is not used', async () => {
  const [udp, proxy, direct] = await Promise.all([udpTracker(), httpTracker(), httpTracker()])
  const { failed } = track([[udp.url], [direct.url]], { proxies: { proxy: proxy.origin } })
  expect((await failed())[0]).toMatch(/UDP is not used behind a proxy/)
  expect((await until(() => proxy.heard[0])).url).toContain(direct.url)
  expect([udp.stats.packets, direct.heard.length]).toEqual([0, 0])
})

test('silent trackers keep no other waiting for their failure, in their tier or the next', async () => {
  const silent = await httpTracker({ reply: () => 'silence' })
  const mute = await udpTracker({ loses: Infinity })
  const [beside, below] = await Promise.all([httpTracker({ peers: [1] }), httpTracker({ peers: [2] })])
  const { trackers, found } = track([[silent.url, mute.url, beside.url], ['wss://127.0.0.1/'], [below.url]])
  await until(() => found.length === 2)
  expect(trackers.failures()).toEqual([])
})

test('stopping does not wait for a tracker that has fallen silent', async () => {
  const tracker = await httpTracker({
    peers: [1],
    reply: ({ event }) => (event === 'stopped' ? 'silence' : undefined),
  })
  const { trackers, found } = track([[tracker.url]])
  await until(() => found.length)
  const start = performance.now()
  await trackers.stop()
  expect(performance.now() - start).toBeLessThan(10_000)
})

test('a private torrent goes down its tiers, and keeps to the first tracker that answers', async () => {
  const broken = await httpTracker({ reply: () => 500 })
  const [good, spare] = await Promise.all([httpTracker({ peers: [1] }), httpTracker()])
  const { trackers, found } = track([[broken.url], [good.url], [spare.url]], { isPrivate: true })
  await until(() => found.length)
  trackers.refresh()
  await until(() => found.length === 2)
  expect([broken, good, spare].map(({ heard }) => heard.length)).toEqual([1, 2, 0])
})

test('a magnet that turns out to be private leaves all of its trackers but one', async () => {
  const [first, second] = await Promise.all([httpTracker({ peers: [1] }), udpTracker({ peers: [2] })])
  const { trackers, state, found } = track([[first.url], [second.url]])
  await until(() => found.length === 2)
  state.isPrivate = true
  trackers.refresh()
  await until(() => first.heard.length + second.heard.length === 4)
  expect([first.events(), second.events()]).toEqual([
    ['started', undefined],
    ['started', 'stopped'],
  ])
})

test('trackers past the limit are left out, with a note', async () => {
  const { url } = await httpTracker()
  const urls = Array.from({ length: MAX_TRACKERS + 1 }, (_, index) => `${url}?n=${index}`)
  expect(track([urls]).notes).toEqual([`only the first ${MAX_TRACKERS} of 201 trackers are used`])
})

test("the waits keep to a tracker's intervals, within bounds, and grow with failures", () => {
  const after = (intervalSeconds, minIntervalSeconds?) =>
    waitsAfter({ peers: [], intervalSeconds, minIntervalSeconds }, 0).map((ms) => ms / 1000)
  expect([after(1800), after(1800, 900), after(-1), after(1e12), after(60, 600)]).toEqual([
    [120, 1800],
    [900, 1800],
    [5, 5],
    [120, 21_600],
    [600, 600],
  ])
  expect([1, 2, 2000].map((failures) => waitsAfter(undefined, failures)[0])).toEqual([
    5000, 10_000, 1_800_000,
  ])
})
