// Shards, old roots and the index, through the built command.
import { cpSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { hashFile } from '../../src/index.js'
import { caughtUp, contentsOf, folderOf, follower, publisher } from '../support/catalogues.js'
import { rootget, tempFolder } from '../support/fixtures.js'

const numbered = (count) =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => [`d${n % 7}/f${n}`, `file ${n}`]))
const peerIn = (link) => new URLSearchParams(link.split('?')[1]).get('peer')

test('three shards hold each of 300 files once, and a fourth gets all from them with the publisher stopped', async () => {
  const files = numbered(300)
  const source = await publisher(folderOf(files))
  const shards = [1, 2, 3].map((index) => follower(source.link, ['--shard', `${index}/3`]))
  for (const shard of shards) await caughtUp(shard, '')
  const held = shards.map(({ dir }) => contentsOf(dir))
  expect(held.flatMap(Object.keys).sort()).toEqual(Object.keys(files).sort())
  expect(held.every((part) => Object.keys(part).length > 50)).toBe(true)
  await source.stop()
  const peers = await Promise.all(shards.map(async (shard) => peerIn(await shard.line(/^rootget:/))))
  const fourth = follower(source.link, ['--once', ...peers.flatMap((peer) => ['--peer', peer])])
  expect((await fourth.exited).code).toBe(0)
  expect(contentsOf(fourth.dir)).toEqual(files)
  const lacking = await follower(await shards[0].line(/^rootget:/), ['--once']).exited
  expect([lacking.code, lacking.stderr]).toEqual([
    6,
    expect.stringContaining('no peer has all of the catalogue'),
  ])
}, 120_000)

test('changing the shard fetches only what is new', async () => {
  const source = await publisher(folderOf(numbered(40)))
  const place = { dir: tempFolder(), state: tempFolder() }
  const run = async (...flags) =>
    (await follower(source.link, ['--once', '--delete', ...flags], place).exited).stdout
  const count = (text, change) => text.split('\n').filter((line) => line.startsWith(change)).length
  const half = count(await run('--shard', '1/2'), 'fetched')
  expect(count(await run(), 'fetched')).toBe(40 - half)
  const narrowed = await run('--shard', '2/2')
  expect([
    count(narrowed, 'fetched'),
    count(narrowed, 'deleted'),
    Object.keys(contentsOf(place.dir)).length,
  ]).toEqual([0, half, 40 - half])
})

test('an older root is refused, and a link inside the folder is not followed', async () => {
  const folder = folderOf({ 'sub/a': 'one' })
  const source = await publisher(folder)
  const [outside, dir] = [tempFolder(), tempFolder()]
  symlinkSync(outside, join(dir, 'sub'))
  expect(await follower(source.link, ['--once'], { dir }).exited).toMatchObject({
    code: 28,
    stderr: expect.stringContaining('symbolic link'),
  })
  expect(readdirSync(outside)).toEqual([])

  const stale = follower(source.link)
  await caughtUp(stale, 1)
  await stale.stop()
  writeFileSync(join(folder, 'b'), 'two')
  const fresh = follower(source.link)
  await caughtUp(fresh, 2)
  await Promise.all([fresh.stop(), source.stop()])
  const behind = follower(source.link, [], stale)
  const refusal = await follower(await behind.line(/^rootget:/), ['--once'], fresh).exited
  expect(refusal).toMatchObject({ code: 32, stderr: expect.stringContaining('older root') })
})

test('holds proves either answer, and a restart serves under the same identity', async () => {
  const folder = folderOf({ a: 'held', copy: 'held', 'b.part': 'half', 'b.part.state': '' })
  const first = await publisher(folder)
  const { urn } = (await hashFile(join(folder, 'a'))).root
  const holds = async (link, what) => (await rootget(['holds', peerIn(link), what])).code
  expect([await holds(first.link, urn), await holds(first.link, `urn:fuchsia:${'0'.repeat(64)}`)]).toEqual([
    0, 3,
  ])
  const listed = await rootget(['holdings', 'list', '--state', first.state])
  expect(listed.stdout).toBe(`${urn}  4  held  a\n${urn}  4  held  copy\n`)
  await first.stop('SIGKILL')
  for (const name of ['a', 'copy']) writeFileSync(join(folder, name), 'else')
  const second = await publisher(folder, first.state)
  expect(second.link.replace(/tcp\/\d+/, '')).toBe(first.link.replace(/tcp\/\d+/, ''))
  expect(await holds(second.link, urn)).toBe(3)
})

test('holdings check finds a rolled-back or damaged database, and rebuilds it', async () => {
  const folder = folderOf(numbered(20))
  const { state, stop } = await publisher(folder)
  await stop()
  const [database, backup] = [join(state, 'holdings.db'), tempFolder()]
  const check = (...flags) => rootget(['holdings', 'check', '--state', state, ...flags])
  expect(await check()).toMatchObject({ code: 0, stdout: 'the index is sound: 20 holdings\n' })
  cpSync(database, backup, { recursive: true })
  writeFileSync(join(folder, 'new'), 'new')
  await (await publisher(folder, state)).stop()
  const harms = [
    () => (rmSync(database, { recursive: true }), cpSync(backup, database, { recursive: true })),
    () => writeFileSync(join(database, 'CURRENT'), 'junk'),
    () => writeFileSync(join(state, 'roots/holdings.json'), '{'),
  ]
  for (const harm of harms) {
    harm()
    expect((await check()).code).toBe(32)
    expect((await check('--rebuild')).code).toBe(0)
    expect((await check()).stdout).toBe('the index is sound: 21 holdings\n')
  }
})
