// The commands of a sender, across restarts.
import { mkdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { rootget, startDaemon, startRootget, tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { fetched, LOOPBACK, MiB, published } from '../support/world.js'

function folderOf(files: Record<string, string>) {
  const dir = tempFolder()
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true })
    writeFileSync(join(dir, name), text)
  }
  return dir
}

async function seed(args: string[], { pattern = /^magnet:/, env = process.env } = {}) {
  const run = startRootget(['seed', ...args, '--listen', LOOPBACK], { env })
  return { ...run, link: await run.line(pattern) }
}

test('links outlast their seeders, killed or stopped, and a seeder says who has the file', async () => {
  const [a, b] = [await published(2 * MiB), await published(1000)]
  const first = [await seed([a.path]), await seed([b.path]), await seed([a.path])]
  expect(first[2].link).not.toBe(first[0].link)
  await Promise.all(first.map((run, index) => run.stop(index === 0 ? 'SIGKILL' : 'SIGINT')))
  const again = [await seed([b.path]), await seed([a.path]), await seed([a.path])]
  expect(again.map(({ link }) => link)).toEqual([1, 0, 2].map((index) => first[index].link))
  await fetched(a.data, [first[0].link])
  await until(() => again[1].stderr().includes('has all'))
  expect(again[1].stderr()).toMatch(
    /127.0.0.1 \(peer \w+\) is fetching f.bin\n[^]*has all of f.bin \(2 MiB\)/,
  )
})

test("a catalogue's link and the daemon's addresses outlast a restart", async () => {
  const args = [folderOf({ a: 'a' }), '--catalog', '--state', tempFolder()]
  const [first, daemon] = await Promise.all([seed(args, { pattern: /^rootget:/ }), startDaemon()])
  await Promise.all([first.stop(), daemon.stop()])
  expect((await seed(args, { pattern: /^rootget:/ })).link).toBe(first.link)
  expect((await startDaemon({ state: daemon.state })).addresses).toEqual(daemon.addresses)
})

test('a state folder that cannot be written is a note, and an announced address is in the link', async () => {
  const file = await published(1000)
  const env = { ...process.env, XDG_STATE_HOME: file.path, HOME: file.path }
  const run = await seed([file.path, '--announce', '/dns4/home.example/tcp/4001'], { env })
  expect(run.link).toContain('x.peer=/dns4/home.example/tcp/4001/p2p/')
  await until(() => run.stderr().includes('these links end with this run'))
})

test('a seeder of the home folder does not serve the keys of other seeders', async () => {
  const home = folderOf({ 'a.txt': 'a' })
  const env = { ...process.env, XDG_STATE_HOME: join(home, '.state'), HOME: home }
  await seed([join(home, 'a.txt')], { env })
  const run = await seed([home], { env })
  await until(() => run.stderr().includes('serving'))
  expect(run.stderr()).toMatch(/these links end with this run[^]*serving 1 file /)
})

test('saved links bring files that share a base name in their folders, and the others by that name', async () => {
  const run = await seed([
    folderOf({ 'x/readme': '1', 'y/z/readme': '2', readme: '3', 'y/x': '4', 'y/lone': '5' }),
  ])
  await until(() => run.stdout().split('\n').length > 5)
  const out = tempFolder()
  const links = join(folderOf({ links: run.stdout() }), 'links')
  expect((await rootget(['get', links, '-d', out, '--listen', LOOPBACK])).code).toBe(0)
  const names = ['x/readme', 'y/z/readme', 'readme', 'y/x', 'lone']
  expect(names.map((name) => readFileSync(join(out, name), 'utf8')).join('')).toBe('12345')
})

test('a list says once that it waits, and it and the daemon finish when the sender is back', async () => {
  const dir = folderOf({ a: '1', b: '2' })
  const first = await seed([dir])
  await until(() => first.stderr().includes('serving'))
  const links = join(folderOf({ links: (await first.stop()).stdout }), 'links')
  const daemon = await startDaemon()
  const gid = await daemon.call('aria2.addUri', [first.link])
  const get = startRootget(['get', '-i', links, '-d', tempFolder(), '--listen', LOOPBACK])
  await until(() => get.stderr().includes('waiting for'))
  await seed([dir])
  const { code, stderr } = await get.exited
  expect([code, stderr.match(/waiting for/g).length]).toEqual([0, 1])
  expect((await daemon.reaches(gid, 'complete')).verified).toBe('segments')
})

test('long hashing shows progress on standard error, and short hashing none', async () => {
  const dir = folderOf({ big: '', small: 'a' })
  const big = join(dir, 'big')
  truncateSync(big, 256 * 2 ** 30)
  const commands = [
    ['hash'],
    ['publish'],
    ['verify', `urn:fuchsia:${'0'.repeat(64)}`],
    ['seed', '--listen', LOOPBACK],
  ]
  for (const [command, ...rest] of commands) {
    const run = startRootget([command, big, ...rest])
    await until(() => run.stderr().endsWith('\n'))
    const { stdout, stderr } = await run.stop('SIGKILL')
    expect(stderr, command).toMatch(/^rootget: hashing \S+big: \d+% of 256 GiB/)
    expect(stdout).toBe('')
  }
  expect((await rootget(['hash', join(dir, 'small')])).stderr).toBe('')
})
