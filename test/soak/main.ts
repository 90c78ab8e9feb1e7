// npm run soak: a daemon with 50 downloads, 100 peers that come and go and 200 gateway clients, killed 20 times.
// Then it runs on under the same load, to see its memory, sockets and files level off. All of it is on loopback.
import assert from 'node:assert/strict'
import { setMaxListeners } from 'node:events'
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { printTable, scratchFolder } from '../../bench/measure.js'
import { Client, publish } from '../../src/index.js'
import { seeded } from '../simulation/world.js'
import { launchDaemon } from '../support/daemon.js'
import { randomData } from '../support/data.js'
import { startMirror } from '../support/mirror.js'
import { freePort } from '../support/nginx.js'
import { until } from '../support/process.js'
import { useScratchState } from '../support/scratch-state.js'
import { usageOf } from '../support/usage.js'

process.on('exit', useScratchState())

const [DOWNLOADS, PEERS, READERS, KILLS, SIZE] = [50, 100, 200, 20, 3 << 20]
const STEADY_SECONDS = Number(process.env.STEADY_SECONDS ?? 90)
const DEADLINE_MS = 600_000 + STEADY_SECONDS * 1000

const random = seeded(Number(process.env.SEED ?? 1))
const pick = (items) => items[Math.floor(random() * items.length)]
const [www, state, dir] = ['www', 'state', 'dir'].map((name) => join(scratchFolder(), name))
mkdirSync(www)
const served = {}
const files = []
for (let n = 0; n < DOWNLOADS; n++) {
  const [name, data, scheme] = [`f${n}`, randomData(SIZE + n, n), pick(['fuchsia', 'tiger', 'blake3'])]
  writeFileSync(join(www, name), data)
  const { link, urn, treePath } = await publish(join(www, name), { scheme })
  Object.assign(served, { [name]: data, [`${name}.${scheme}.tree`]: readFileSync(treePath) })
  files.push({ name, data, link, urn, scheme })
}
const mirrors = await Promise.all(
  [{ rate: 3e6 }, { lie: true, rate: 3e6 }].map((how) => startMirror({ files: served, ...how })),
)
const [peerPort, gatewayPort] = [await freePort(), await freePort()]
const flags = ['-j', '10', '--listen', `/ip4/127.0.0.1/tcp/${peerPort}`, '--http', `127.0.0.1:${gatewayPort}`]
let daemon = await launchDaemon(state, dir, flags)
process.on('exit', () => daemon.child.kill('SIGKILL'))
setTimeout(() => assert.fail('the soak has passed its deadline'), DEADLINE_MS).unref()
const address = daemon.addresses.find((each) => each.includes(`/${peerPort}/`))
const gids = []
for (const { link, name } of files)
  gids.push(await daemon.call('aria2.addUri', [link, ...mirrors.map((mirror) => mirror.urlOf(name))]))

const stop = new AbortController()
setMaxListeners(0, stop.signal)
const rest = (ms) => sleep(random() * ms, undefined, { signal: stop.signal }).catch(() => {})
const counts = { peerVisits: 0, peerReads: 0, gatewayReads: 0, wrong: 0 }
const someRange = () =>
  ((start) => ({ start, end: start + 1 + Math.floor(random() * 200_000) }))(
    Math.floor(random() * (SIZE - 200_001)),
  )

/** Each visit is a new node, which offers one file, reads a range of it from the daemon, and leaves. */
async function peer() {
  while ((await rest(30_000), !stop.signal.aborted)) {
    const [client, file, range] = [new Client({ listen: ['/ip4/127.0.0.1/tcp/0'] }), pick(files), someRange()]
    await client.seed(join(www, file.name), { scheme: file.scheme })
    const stream = client.stream((await client.resolve([file.link, address]))[0], {
      range,
      peerTimeoutMs: 2000,
      signal: stop.signal,
    })
    const bytes = await stream.readable.toArray().then(Buffer.concat, () => undefined)
    counts.peerVisits++
    if (bytes) counts.peerReads++
    if (
      stream.status().sources.some(({ badBytes }) => badBytes > 0) ||
      bytes?.equals(file.data.subarray(range.start, range.end)) === false
    )
      counts.wrong++
    await rest(5000)
    await client.close()
  }
}

async function reader() {
  while ((await rest(4000), !stop.signal.aborted)) {
    const [{ urn, name, data }, { start, end }] = [pick(files), someRange()]
    const reply = await fetch(`http://127.0.0.1:${gatewayPort}/${urn}/${name}`, {
      headers: { range: `bytes=${start}-${end - 1}` },
    }).catch(() => undefined)
    const body = await reply?.arrayBuffer().then(Buffer.from, () => undefined)
    if (!body || reply.status !== 206) continue
    counts.gatewayReads++
    if (!body.equals(data.subarray(start, start + body.length))) counts.wrong++
  }
}

const load = Promise.all([...Array.from({ length: PEERS }, peer), ...Array.from({ length: READERS }, reader)])
const checkFiles = () => {
  for (const { name, data } of files)
    assert.ok(!existsSync(join(dir, name)) || readFileSync(join(dir, name)).equals(data), `${name} is wrong`)
}
let killsMidway = 0
for (let kill = 0; kill < KILLS; kill++) {
  await rest(4000)
  if ((await daemon.call('aria2.tellActive')).length > 0) killsMidway++
  await daemon.stop('SIGKILL')
  checkFiles()
  daemon = await launchDaemon(state, dir, flags)
}
const states = async () => Promise.all(gids.map((gid) => daemon.call('rootget.getDownload', gid)))
await until(
  async () => (await states()).every(({ status, error }) => (assert.ifError(error), status === 'complete')),
  'all downloads',
  DEADLINE_MS,
)
checkFiles()
assert.deepEqual(readdirSync(dir).sort(), files.map(({ name }) => name).sort())
assert.equal((await daemon.call('rootget.getStatus')).holdings, DOWNLOADS)

const samples = []
for (let second = 0; second < STEADY_SECONDS; second++)
  samples.push((await sleep(1000), usageOf(daemon.child.pid)))
stop.abort()
await load
const thirds = [0, 1, 2].map((third) =>
  samples.slice((third * samples.length) / 3, ((third + 1) * samples.length) / 3),
)
const rows = ['memoryMiB', 'sockets', 'files'].map((what) => {
  const [first, second, third] = thirds.map((part) => Math.max(...part.map((sample) => sample[what])))
  return { 'Peak of': what, first, second, third }
})
printTable(rows)
console.log(`\n${KILLS} kills, ${killsMidway} of them with downloads under way`, counts)
assert.ok(
  counts.wrong === 0 && counts.peerReads > 0 && counts.gatewayReads > 0,
  'something was served wrongly, or nothing was served',
)
for (const row of rows) assert.ok(row.third <= row.second * 1.2 + 10, `${row['Peak of']} keeps growing`)
assert.equal((await daemon.stop()).code, 0)
assert.doesNotMatch(readFileSync(join(state, 'daemon/daemon.log'), 'utf8'), /"level":"error"/)
process.exit(0)
