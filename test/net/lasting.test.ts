// A node's own addresses, and what it keeps of them between runs.
import { once } from 'node:events'
import { mkdirSync, readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { basename, join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { parseMagnet } from '../../src/link/magnet.js'
import { MAX_SEATS, takeSeat } from '../../src/net/peer/seats.js'
import { toMultiaddr } from '../../src/util/host-port.js'
import { tempFolder } from '../support/fixtures.js'
import { fetched, newClient, published } from '../support/world.js'

const portOf = (address: string) => Number(/tcp\/(\d+)/.exec(address)[1])

test('a port, or a host and a port, stands for a multiaddr', () => {
  const given = ['4001', '10.0.0.1:80', '[::1]:80', 'localhost:0', 'a.example:1', '/ip4/1.2.3.4/tcp/5']
  expect(given.map(toMultiaddr)).toEqual([
    ...['/ip4/0.0.0.0/tcp/4001', '/ip4/10.0.0.1/tcp/80', '/ip6/::1/tcp/80', '/ip4/127.0.0.1/tcp/0'],
    ...['/dns/a.example/tcp/1', '/ip4/1.2.3.4/tcp/5'],
  ])
})

test('an announced address comes first in links, and a useless one is refused', async () => {
  const client = newClient({ listen: ['127.0.0.1:0'], announce: ['home.example:4001'] })
  const [{ peers }] = parseMagnet((await client.seed((await published(10)).path)).link())
  expect(peers).toEqual([
    expect.stringMatching(/^\/dns\/home.example\/tcp\/4001\/p2p\/12D3/),
    expect.stringMatching(/^\/ip4\/127.0.0.1\//),
  ])
  for (const bad of ['4001', 'home.example:0', 'home.example', peers[0]])
    await expect(newClient({ announce: [bad] }).listen()).rejects.toThrow('bad address to announce')
  await expect(newClient({ listen: ['70000'] }).listen()).rejects.toThrow('bad listen address')
})

test('a taken port is a note, and the links of both runs work once it is free', async () => {
  const [state, file, notes] = [tempFolder(), await published(1000), []]
  const run = async () => {
    const client = newClient({ state, onNote: (note) => notes.push(note) })
    return { client, link: (await client.seed(file.path)).link() }
  }
  const first = await run()
  await first.client.close()
  const squatter = createServer().listen(portOf(first.link), '127.0.0.1')
  onTestFinished(() => void squatter.close())
  await once(squatter, 'listening')
  const second = await run()
  await second.client.close()
  await once(squatter.close(), 'close')
  expect((await run()).link).toBe(first.link)
  expect(notes).toEqual([expect.stringContaining(`port ${portOf(first.link)} is taken`)])
  for (const { link } of [first, second]) await fetched(file.data, [link])
  expect(statSync(join(state, 'ports.json')).mode & 0o777).toBe(0o600)
})

test('a record of ports from a later version is left as it is, and a damaged one is replaced', async () => {
  const after = async (text: string) => {
    const [state, notes] = [tempFolder(), []]
    writeFileSync(join(state, 'ports.json'), text)
    await newClient({ state, onNote: (note) => notes.push(note) }).listen()
    return [JSON.parse(readFileSync(join(state, 'ports.json'), 'utf8')).version, notes]
  }
  expect(await after('{"version":2}')).toEqual([2, [expect.stringContaining('newer rootget')]])
  expect(await after('{"vers')).toEqual([1, []])
})

test('each seeder finds its own seat again, in any order', async () => {
  const [home, a, b, c] = [tempFolder(), tempFolder(), tempFolder(), tempFolder()]
  const take = (paths, listen?) => takeSeat(home, { paths, manner: '', listen })
  const wishes = [[[a]], [[b]], [[a], ['4001']], [[a], ['4002']]]
  const seats = []
  for (const [paths, listen] of [...wishes, [[a]]]) seats.push(await take(paths, listen))
  expect(new Set(seats.map(({ folder }) => folder)).size).toBe(5)
  for (const seat of seats) await seat.leave()
  const folderFor = async (paths, listen?) => {
    const seat = await take(paths, listen)
    await seat.leave()
    return seat.folder
  }
  for (const index of [3, 2, 1, 0]) expect(await folderFor(...wishes[index])).toBe(seats[index].folder)
  expect(await folderFor([c, b])).toBe(seats[1].folder)
  expect(await folderFor([c], ['4002'])).toBe(seats[3].folder)
  expect(statSync(seats[0].folder).mode & 0o777).toBe(0o700)
})

test('the seats that were used longest ago make room, but not one that is in use', async () => {
  const home = tempFolder()
  const busy = await takeSeat(home, { paths: ['/busy'], manner: '' })
  onTestFinished(busy.leave)
  utimesSync(busy.folder, 1, 1)
  const old = Array.from({ length: MAX_SEATS }, (_, n) => `${String(n).padStart(12, '0')}-00000000`)
  for (const [n, name] of old.entries()) {
    mkdirSync(join(home, name))
    utimesSync(join(home, name), 10 + n, 10 + n)
  }
  const fresh = await takeSeat(home, { paths: ['/new'], manner: '' })
  await fresh.leave()
  expect(readdirSync(home).sort()).toEqual([...old.slice(2), basename(busy.folder), basename(fresh.folder)])
})

test("a link's folder cannot lead outside, or into a hidden folder", () => {
  const nameOf = (folder: string) =>
    parseMagnet(`magnet:?xt=urn:fuchsia:${'0'.repeat(64)}&dn=f&x.dir=${encodeURIComponent(folder)}`)[0].name
  expect(['x/y', '.ssh', 'a\\..\\b', 'C:x'].map(nameOf)).toEqual(['x/y/f', '_ssh/f', 'b/f', 'x/f'])
  for (const folder of ['..', 'x/../..', '/etc', 'x//y', '.', 'x/'.repeat(2000) + 'x'])
    expect(nameOf(folder)).toBe('f')
})
