import { cpSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { downloadFolder, publishFolder, seedFolder } from '../../src/index.js'
import { randomData } from '../support/data.js'
import { rootget, startDaemon, startRootget, tempFolder } from '../support/fixtures.js'
import { folderOf, pictureOf, serveFolder } from '../support/folders.js'
import { until } from '../support/process.js'
import { newClient } from '../support/world.js'

const LOOPBACK = ['--listen', '/ip4/127.0.0.1/tcp/0']
const manyFiles = () =>
  Object.fromEntries(Array.from({ length: 300 }, (_, n) => [`d${n % 3}/f${n}`, randomData(20_000, n)]))

test('a killed get carries on, and the commands inspect and verify its link', async () => {
  const [dir, out] = [folderOf({ ...manyFiles(), big: randomData(3_000_000) }), tempFolder()]
  const seeder = startRootget([
    'seed',
    dir,
    '--folder',
    '--state',
    tempFolder(),
    '--upload-limit',
    '3M',
    ...LOOPBACK,
  ])
  const link = await seeder.line(/^rootget:folder/)
  const get = ['get', link, '-d', out, '--json', ...LOOPBACK]
  const first = startRootget(get)
  await until(() => seeder.stderr().includes('is fetching'))
  await first.stop('SIGKILL')
  const { code, stdout } = await rootget(get)
  expect({ code, ...JSON.parse(stdout) }).toMatchObject({
    code: 0,
    path: join(out, 'share'),
    size: 9_000_000,
  })
  expect(pictureOf(join(out, 'share'))).toEqual(pictureOf(dir))
  expect(JSON.parse((await rootget(['inspect', link, '--json'])).stdout)).toMatchObject({
    name: 'share',
    size: 9_000_000,
  })
  folderOf({ 'd0/f0': 'own' }, join(out, 'share'))
  expect(await rootget(['verify', join(out, 'share'), link, ...LOOPBACK])).toMatchObject({
    code: 32,
    stdout: 'd0/f0: differs\n',
  })
  expect((await rootget([...get, '--range', '0-1'])).code).toBe(28)
})

test('a mirror and a peer each supply what the other lacks', async () => {
  const [dir, sender] = [folderOf(manyFiles()), newClient()]
  const { link } = await publishFolder(dir)
  const www = join(tempFolder(), 'www')
  cpSync(dir, www, { recursive: true })
  const [mirror, original] = [await serveFolder(www), pictureOf(dir)]
  await seedFolder(sender, dir)
  rmSync(join(dir, 'd0'), { recursive: true })
  rmSync(join(www, 'd1'), { recursive: true })
  const { path, sources } = await downloadFolder(newClient(), [link, mirror.url, ...sender.addresses()], {
    dir: tempFolder(),
  }).done
  expect(pictureOf(path)).toEqual(original)
  expect(
    sources
      .filter(({ bytes }) => bytes > 0)
      .map(({ kind }) => kind)
      .sort(),
  ).toEqual(['mirror', 'peer'])
})

test('a sender with a swarm key gives a folder only to those who have it', async () => {
  const swarmKey = 'a long enough secret for a swarm of two'
  const link = (await seedFolder(newClient({ swarmKey }), folderOf({ a: 'a' }))).link()
  await expect(downloadFolder(newClient(), link, { dir: tempFolder() }).done).rejects.toMatchObject({
    exitCode: 24,
  })
  expect((await downloadFolder(newClient({ swarmKey }), link, { dir: tempFolder() }).done).size).toBe(1)
})

test("the daemon fetches a folder's link, but nothing into its own state", async () => {
  const dir = tempFolder()
  const daemon = await startDaemon({ dir, state: join(dir, 'home/state') })
  const sender = newClient()
  const share = folderOf({ 'a/b': 'b', big: randomData(2_000_000), 'skip.me': 's' })
  const add = async (folder, options = {}) =>
    daemon.call('aria2.addUri', [(await seedFolder(sender, folder)).link()], options)
  expect(await daemon.reaches(await add(share, { exclude: '*.me' }), 'complete')).toMatchObject({
    name: 'share',
    size: 2_000_001,
  })
  expect(Object.keys(pictureOf(join(dir, 'share'))).sort()).toEqual(['/a', '/a/b', '/big'])
  await daemon.reaches(
    await add(folderOf({ 'state/new': 'x', fine: 'f' }, join(tempFolder(), 'home'))),
    'error',
  )
  expect(readFileSync(join(dir, 'home/fine'), 'utf8')).toBe('f')
  expect(() => readFileSync(join(dir, 'home/state/new'))).toThrow(/ENOENT/)
})
