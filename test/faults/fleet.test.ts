// Machines that share a key and start with no chain: as processes, and as clients where a member has to misbehave.
import { closeSync, existsSync, openSync, readdirSync, writeFileSync, writeSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { startHub } from '../../src/net/peer/hub/hub.js'
import { randomData, sha256 } from '../support/data.js'
import { startDaemon, startRootget, tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { begin, expectFile, LOOPBACK, MiB, mirrorOf, newClient } from '../support/world.js'

const KEY = 'a dummy secret for tests'
const data = randomData(12 * MiB + 5, 1)
const hex = sha256(data)

/** `dataFor` gives what the origin sends to one member. It sends no range until `members` have asked for the size. */
async function world({ members = 3, rate = 6e6, dataFor = (_member, _request) => data } = {}) {
  const hub = await startHub({ listen: [LOOPBACK] })
  onTestFinished(() => hub.stop())
  const callers = new Set()
  const origin = await mirrorOf({
    rate,
    async handler(exchange) {
      const member = exchange.headers['x-member']
      if (exchange.isTree) return exchange.reply(404)
      callers.add(member)
      await until(() => callers.size >= members)
      return exchange.serve({ data: dataFor(member, exchange) })
    },
  })
  const url = origin.urlOf('f.bin')
  const bootstrap = hub.addresses()
  const asked = (member) => origin.requests.filter(({ headers }) => headers['x-member'] === `${member}`)
  return {
    ...{ origin, url, bootstrap, asked },
    copies: () => origin.bytes / data.length,
    /** Resolves once the origin has sent that member this much. */
    fed: (member, bytes) => until(() => asked(member).reduce((sum, seen) => sum + seen.bytes, 0) >= bytes),
    process(member, flags = ['--bootstrap', bootstrap[0]]) {
      const path = join(tempFolder(), 'f.bin')
      const own = ['-o', path, '--header', `x-member: ${member}`, '--listen', LOOPBACK, '--json', ...flags]
      const env = { ...process.env, ROOTGET_SWARM_KEY: KEY }
      return { path, ...startRootget(['get', url, '--checksum', `sha-256=${hex}`, ...own], { env }) }
    },
    client: (member, options = {}) =>
      begin([url], {
        client: newClient({ bootstrap, swarmKey: KEY }),
        checksums: [`sha-256=${hex}`],
        headers: [['x-member', `${member}`]],
        ...options,
      }),
  }
}

async function expectDone(members) {
  for (const { exited, path } of members) {
    const { code, stdout, stderr } = await exited
    expect(code, stderr).toBe(0)
    expect(stdout).not.toContain('"lied"')
    expectFile(path, data)
  }
}

const flipped = (offsets) => {
  const copy = Buffer.from(data)
  for (const offset of offsets) copy[offset] ^= 1
  return copy
}
const liarsOf = ({ download }) => download.status().sources.filter(({ state }) => state === 'lied')
const idOf = ({ client }) => client.addresses()[0].split('/').at(-1)

test('a cold start takes about one copy, although no member seeds', async () => {
  const fleet = await world({ rate: 3e6 })
  await expectDone([0, 1, 2].map((n) => fleet.process(n)))
  expect(fleet.copies()).toBeLessThan(1.6)
})

test('the others finish when one member is killed and another is stopped', async () => {
  const fleet = await world({ members: 4 })
  const [killed, stopped, ...rest] = [0, 1, 2, 3].map((n) => fleet.process(n))
  onTestFinished(() => void stopped.child.kill('SIGKILL'))
  await Promise.all([
    fleet.fed(0, MiB / 2).then(() => killed.child.kill('SIGKILL')),
    fleet.fed(1, MiB / 2).then(() => stopped.child.kill('SIGSTOP')),
  ])
  await expectDone(rest)
  stopped.child.kill('SIGCONT')
  await expectDone([stopped])
})

test('a part that a disk corrupts is fetched again, and nobody is blamed', async () => {
  const fleet = await world()
  const members = [0, 1, 2].map((n) => fleet.process(n))
  await fleet.fed(0, 2 * MiB)
  const { range } = fleet.asked(0).find((seen) => seen.range?.start > 0 && seen.bytes > 16_384)
  const file = openSync(`${members[0].path}.part`, 'r+')
  writeSync(file, 'damage', range.start + 9000)
  closeSync(file)
  await expectDone(members)
  expect(members[0].stderr()).toContain("has changed on this machine's disk")
})

test('a member that joins late takes the file from one that seeds, named by --peer', async () => {
  const fleet = await world({ members: 1, rate: 0 })
  const first = fleet.process(0, ['--seed'])
  const peer = new URLSearchParams(JSON.parse(await first.line(/"link"/)).link.slice(8)).get('x.peer')
  const before = fleet.copies()
  await expectDone([fleet.process(1, ['--peer', peer])])
  expect(fleet.copies() - before).toBeLessThan(0.5)
})

test('an interrupted member goes on from where it was', async () => {
  const fleet = await world({ members: 1, rate: 12e6 })
  const first = await fleet.client(0)
  await until(() => first.download.status().completedBytes > 2 * MiB)
  await first.client.close()
  const { path, receivedBytes } = await (await fleet.client(0, { dir: first.dir })).download.done
  expectFile(path, data)
  expect(receivedBytes).toBeLessThan(data.length - MiB)
})

test('a daemon is a member like any other', async () => {
  const fleet = await world({ members: 2, rate: 3e6 })
  const key = join(tempFolder(), 'key')
  writeFileSync(key, KEY)
  const daemon = await startDaemon({ flags: ['--swarm-key', key, '--bootstrap', fleet.bootstrap[0]] })
  const other = await fleet.client(1)
  await daemon.call('aria2.addUri', [fleet.url], { checksum: `sha-256=${hex}`, header: ['x-member: 0'] })
  const { sources } = await other.download.done
  await until(() => existsSync(join(daemon.dir, 'f.bin')))
  expectFile(join(daemon.dir, 'f.bin'), data)
  expect(sources.find(({ kind }) => kind === 'peer').bytes).toBeGreaterThan(0)
})

test('a member with bad parts from the origin is found by one audit, and no other member is blamed', async () => {
  const bad = flipped(Array.from({ length: 192 }, (_, n) => n * 65536 + 9))
  let hasFailed = () => false
  const fleet = await world({ dataFor: (member) => (member === '0' && !hasFailed() ? bad : data) })
  const members = await Promise.all([0, 1, 2].map((n) => fleet.client(n)))
  hasFailed = () => members.some(({ notes }) => notes.join().includes('fails its hash'))
  for (const { download } of members) expectFile((await download.done).path, data)
  const blamed = members.slice(1).flatMap(liarsOf)
  expect(blamed.length).toBeGreaterThan(0)
  for (const { source } of blamed) expect(source).toContain(idOf(members[0]))
  expect(liarsOf(members[0]).map(({ kind }) => kind)).toEqual(['mirror'])
  expect(fleet.copies()).toBeLessThan(2.5)
})

test('a member that alters what it sends is named, and the others finish', async () => {
  const fleet = await world()
  const members = await Promise.all([0, 1, 2].map((n) => fleet.client(n)))
  const { unproven } = await until(() => {
    const file = members[0].client.servedFiles.get(`urn:sha256:${hex}`)
    return file?.unproven && file
  })
  const { read } = unproven
  unproven.read = async (range) => (await read(range)).map((byte) => byte ^ 1)
  for (const { download } of members) expectFile((await download.done).path, data)
  const blamed = members.flatMap(liarsOf)
  expect(blamed.length).toBeGreaterThan(0)
  for (const { source } of blamed) expect(source).toContain(idOf(members[0]))
})

test('if the origin is wrong, all exit 32, no member is blamed, and only two ask again', async () => {
  const bad = flipped([5 * MiB])
  const fleet = await world({ members: 5, rate: 12e6, dataFor: () => bad })
  const members = await Promise.all([0, 1, 2, 3, 4].map((n) => fleet.client(n)))
  for (const { download, dir } of members) {
    await expect(download.done).rejects.toMatchObject({ exitCode: 32 })
    expect(readdirSync(dir)).toEqual([])
  }
  // Nothing has matched the hash, so it may be the hash that is wrong.
  const sources = members.flatMap(({ download }) => download.status().sources)
  const unmatched = sources.filter(({ reason }) => reason?.includes('does not match the trusted hash'))
  expect(unmatched.map(({ kind }) => kind)).toEqual(['mirror', 'mirror'])
  expect(members.flatMap(liarsOf)).toEqual([])
})

test('a file that needed a token goes to members that have none', async () => {
  const fleet = await world({ members: 1 })
  const first = await fleet.client(0, { headers: [['authorization', 'Bearer dummy']] })
  const second = await begin([`urn:sha256:${hex}`], {
    client: newClient({ bootstrap: fleet.bootstrap, swarmKey: KEY }),
  })
  for (const { download } of [first, second]) expectFile((await download.done).path, data)
  expect(second.download.status().sources.map(({ kind }) => kind)).toEqual(['peer'])
})

test.each([true, false])('without a key, no unchecked byte is on offer (seeding: %s)', async (seed) => {
  const fleet = await world({ members: 1, rate: 20e6 })
  const client = newClient({ bootstrap: fleet.bootstrap })
  const { download } = await fleet.client(0, { client, seed })
  const served = () => client.servedFiles.get(`urn:sha256:${hex}`)
  const offers = new Set()
  await until(() => {
    const { phase } = download.status()
    if (phase === 'downloading')
      offers.add((served()?.held().bytes ?? 0) + (served()?.unproven?.ranges.bytes ?? 0))
    return phase === 'done'
  })
  expect([...offers]).toEqual([0])
  expect(served()?.held().bytes).toBe(seed ? data.length : undefined)
})
