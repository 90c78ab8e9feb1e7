// Each command with the right swarm key, a wrong one and none.
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { contentsOf, folderOf, follower, publisher } from '../support/catalogues.js'
import { rootget, startDaemon, startRootget, tempFolder } from '../support/fixtures.js'
import { expectFile, LOOPBACK, MiB, newClient, published } from '../support/world.js'

const KEY = 'a-dummy-secret-for-tests'

function keyFlags(text = `${KEY}\n`, folder = tempFolder()) {
  writeFileSync(join(folder, 'key'), text)
  return ['--swarm-key', join(folder, 'key')]
}

const everythingIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile())
    .map((path) => readFileSync(path, 'latin1'))
    .join()

test('seed, get, verify and holds take the key from a file or the variable, and never show it', async () => {
  const [file, state, dir] = [await published(3 * MiB), tempFolder(), tempFolder()]
  const common = ['--listen', LOOPBACK, '--log', join(state, 'log')]
  const seeder = startRootget(['seed', file.path, '--state', state, ...common, ...keyFlags()])
  const link = await seeder.line(/^magnet:/)
  const [peer] = (await newClient().resolve(link))[0].peers
  const keyed = { env: { ...process.env, ROOTGET_SWARM_KEY: KEY } }
  const runs = [
    await rootget(['get', link, '-d', dir, ...common]),
    await rootget(['get', link, '-d', dir, ...common, ...keyFlags(`${KEY}2`)]),
    await rootget(['holds', peer, file.urn]),
    await rootget(['get', link, '-d', dir, ...common], keyed),
    await rootget(['holds', peer, file.urn, ...keyFlags()]),
    await rootget(['holds', peer, file.urn], keyed),
    await rootget(['seed', file.path, '--http', '127.0.0.1:0', ...common], keyed),
    await rootget(['get', link, '-d', dir, '--swarm-key', KEY, ...common]),
  ]
  expect(runs.map(({ code }) => code)).toEqual([24, 24, 24, 0, 0, 0, 28, 28])
  const copy = join(dir, file.name)
  expectFile(copy, file.data)
  writeFileSync(copy, Buffer.from(file.data).fill(7, MiB, MiB + 100))
  const verified = await rootget(['verify', copy, link, '--json', ...common], keyed)
  expect(JSON.parse(verified.stdout)).toMatchObject({ ok: false, located: true })
  const said = [...runs, verified, await seeder.stop()].map(({ stdout, stderr }) => stdout + stderr)
  expect(said.join() + everythingIn(state)).not.toContain(KEY)
})

test('only a follower with the key gets a catalogue', async () => {
  const files = { 'a.txt': 'one', 'b/c.txt': 'two' }
  const { link } = await publisher(folderOf(files), tempFolder(), keyFlags())
  const [member, ...strangers] = [keyFlags(), keyFlags('another'), []].map((flags) =>
    follower(link, ['--once', ...flags]),
  )
  expect((await member.exited).code).toBe(0)
  expect(contentsOf(member.dir)).toEqual(files)
  for (const { exited, dir } of strangers) {
    expect(await exited).toMatchObject({ code: 24, stderr: expect.stringContaining('swarm key') })
    expect(contentsOf(dir)).toEqual({})
  }
})

test('a keyed daemon serves members, and its callers can neither see nor change the key', async () => {
  const [file, dir] = [await published(MiB), tempFolder()]
  const daemon = await startDaemon({ dir, flags: keyFlags(KEY, dir) })
  const { link } = await file.mirror()
  await daemon.reaches(await daemon.call('aria2.addUri', [link]), 'complete')
  const get = (...flags) =>
    rootget([
      'get',
      file.link,
      '--peer',
      daemon.addresses[0],
      '-d',
      tempFolder(),
      '--listen',
      LOOPBACK,
      ...flags,
    ])
  expect([(await get()).code, (await get(...keyFlags())).code]).toEqual([24, 0])
  expect((await fetch(`${daemon.url}/${file.urn}/${file.name}`)).status).toBe(401)
  await expect(daemon.call('aria2.changeGlobalOption', { 'swarm-key': file.path })).rejects.toThrow(
    'is refused',
  )
  await expect(
    daemon.call('aria2.addUri', [link], { out: 'key', 'allow-overwrite': 'true' }),
  ).rejects.toThrow("setting of the daemon's")
  const status = await daemon.cli('daemon', 'status')
  expect(status.stdout).toContain('only to peers that have the swarm key')
  const answers = [await daemon.call('aria2.getGlobalOption'), await daemon.call('rootget.getStatus')]
  const { stdout, stderr } = await daemon.stop()
  expect(JSON.stringify([answers, status.stdout, stdout, stderr]) + everythingIn(daemon.state)).not.toContain(
    KEY,
  )
})
