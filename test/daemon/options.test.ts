// Options over RPC, from `add`, and in the config file.
import { readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { randomData, sha256 } from '../support/data.js'
import { rootget, startDaemon, tempFolder } from '../support/fixtures.js'
import { metalinkOf } from '../support/metalink.js'
import { expectFile, MiB, mirrorOf, newClient, published } from '../support/world.js'

const DATA = randomData(5000)
const NOWHERE = 'http://127.0.0.1:1/f'

test('each method refuses what it cannot obey, and takes tuning and defaults', async () => {
  const { call } = await startDaemon()
  const gid = await call('aria2.addUri', [NOWHERE], { pause: 'true' })
  const methods = [
    (options) => call('aria2.addUri', [NOWHERE], { pause: true, ...options }),
    (options) => call('aria2.addMetalink', btoa(metalinkOf(NOWHERE, ['a'])), { pause: true, ...options }),
    (options) => call('aria2.changeOption', gid, options),
    (options) => call('aria2.changeGlobalOption', options),
  ]
  const file = join(tempFolder(), 'local')
  writeFileSync(file, `${sha256(DATA)}  f\n`)
  const refused = [
    ...[{ 'dry-run': 'true' }, { 'dry-run': true }, { dryRun: 'true' }, { 'hash-check-only': 'true' }],
    ...[{ 'netrc-path': file }, { 'on-download-complete': 'x' }, { 'all-proxy': NOWHERE }],
    ...[{ sha256: 'ab' }, { header: 'Range: bytes=1-2' }, { 'rpc-secret': 'x' }, { dir: '..' }],
    ...['log', 'ca-certificate', 'load-cookies', 'input-file', 'tree', 'checksum'].map((name) => ({
      [name]: file,
    })),
  ]
  const accepted = {
    ...{ 'dry-run': 'false', 'check-certificate': 'true', 'all-proxy': '', 'rpc-listen-port': '6800' },
    ...{
      split: 16,
      'min-split-size': '1M',
      'bt-tracker': 'udp://h',
      'seed-ratio': '1.0',
      unheard: { of: 1 },
    },
    ...(await call('aria2.getGlobalOption')),
  }
  for (const send of methods) {
    for (const options of refused)
      await expect(send(options), JSON.stringify(options)).rejects.toThrow(/refused|local files|outside/)
  }
  expect(await call('aria2.getGlobalStat')).toMatchObject({ numWaiting: '1', numStopped: '0' })
  await expect(call('aria2.changeGlobalOption', { seed: 'false' })).rejects.toThrow('one download')
  for (const send of methods) await send(accepted)
  expect(await call('aria2.getGlobalStat')).toMatchObject({ numWaiting: '3' })
})

test('select-file chooses among the files of a Metalink, given or fetched', async () => {
  const files = { f: DATA }
  const [mirror, daemon] = [await mirrorOf({ files }), await startDaemon()]
  files['m.meta4'] = Buffer.from(metalinkOf(mirror.urlOf('f'), ['a', 'b', 'c']))
  const add = (options) => daemon.call('aria2.addMetalink', files['m.meta4'].toString('base64'), options)
  await expect(add({ 'select-file': '4' })).rejects.toThrow('lists 3 files')
  await expect(add({ checksum: sha256(DATA) })).rejects.toThrow('for one file')
  await expect(add({ out: 'x' })).rejects.toThrow('for one file')
  const given = await add({ 'select-file': '2', dir: 'given' })

  const parent = await daemon.call('aria2.addUri', [mirror.urlOf('m.meta4')], {
    pause: 'true',
    dir: 'fetched',
  })
  await daemon.call('aria2.changeOption', parent, { 'select-file': '1,3' })
  await daemon.call('aria2.unpause', parent)
  await daemon.reaches(parent, 'complete')
  const { followedBy } = await daemon.call('aria2.tellStatus', parent)
  for (const gid of [...given, ...followedBy]) await daemon.reaches(gid, 'complete')
  expect(['given', 'fetched'].map((dir) => readdirSync(join(daemon.dir, dir)))).toEqual([['b'], ['a', 'c']])
})

test("a hash that is given with a Metalink's file is checked, be it a root or a list", async () => {
  const sums = Buffer.from(`${sha256(DATA)}  a\n${'0'.repeat(64)}  b\n`)
  const [mirror, daemon] = [await mirrorOf({ files: { f: DATA, sums } }), await startDaemon()]
  const add = (names, checksum) =>
    daemon.call('aria2.addMetalink', btoa(metalinkOf(mirror.urlOf('f'), names)), { checksum })
  const [a, b] = await add(['a', 'b'], mirror.urlOf('sums'))
  const [c] = await add(['c'], `blake3=${'0'.repeat(64)}`)
  expect((await daemon.reaches(a, 'complete')).verified).toBe('whole')
  for (const gid of [b, c]) expect((await daemon.reaches(gid, 'error')).error.code).toBe(32)
})

test('add takes a range, a tree, a peer, a size and a list', async () => {
  const [file, daemon] = [await published(MiB), await startDaemon()]
  const [bare, withTree] = [await file.mirror({ tree: null }), await file.mirror()]
  const add = async (...args) => (await daemon.cli('add', ...args)).stdout.trim()
  const tree = ['--require-tree', '--tree', withTree.urlOf(file.treeName)]
  await daemon.reaches(
    await add(file.link, bare.file, ...tree, '--range', '100-199', '-o', 'part'),
    'complete',
  )
  expectFile(join(daemon.dir, 'part'), file.data.subarray(100, 200))

  const seeder = newClient()
  await seeder.seed(file.path)
  const flags = [
    '--peer',
    seeder.addresses()[0],
    '--peer-timeout',
    '1m',
    '--size',
    '1M',
    '--download-limit',
    '9M',
  ]
  const gid = await add(file.urn, '-o', 'peer', ...flags)
  await daemon.reaches(gid, 'complete')
  expect(await daemon.call('aria2.getOption', gid)).toMatchObject({
    'peer-timeout': '60',
    'max-download-limit': '9437184',
  })
  expect((await daemon.cli('add', file.link, '--size', '5')).stderr).toContain('the size is given as 5')

  expect((await daemon.cli('add', '--folder', daemon.dir, '--range', '0-1')).stderr).toContain(
    'not for a folder',
  )

  const list = join(tempFolder(), 'list')
  writeFileSync(list, `${bare.file}\n out=one\n${bare.file}\n out=two\n pause=true\n`)
  const [one, two] = (await add('-i', list)).split('\n')
  expect([(await daemon.reaches(one, 'complete')).name, (await daemon.reaches(two, 'paused')).name]).toEqual([
    'one',
    'two',
  ])
})

test('a header in any script arrives as UTF-8, beside the global ones', async () => {
  const [mirror, daemon] = [await mirrorOf({ files: { f: DATA } }), await startDaemon()]
  await daemon.call('aria2.changeGlobalOption', { header: 'X-Global: 1' })
  await daemon.reaches(
    await daemon.call('aria2.addUri', [mirror.urlOf('f')], { header: ['Cookie: n=文件😀'] }),
    'complete',
  )
  const { headers } = mirror.requests.at(-1)
  expect([Buffer.from(headers.cookie, 'latin1').toString(), headers['x-global']]).toEqual(['n=文件😀', '1'])
})

test('check-integrity applies to a file that the server names', async () => {
  const [mirror, daemon] = [await mirrorOf({ files: { f: DATA } }), await startDaemon()]
  writeFileSync(join(daemon.dir, 'f'), Buffer.alloc(5000))
  const options = { 'check-integrity': 'true', checksum: sha256(DATA) }
  await daemon.reaches(await daemon.call('aria2.addUri', [mirror.urlOf('f')], options), 'complete')
  expect(readdirSync(daemon.dir)).toEqual(['f'])
  expectFile(join(daemon.dir, 'f'), DATA)
})

test('the config file gives defaults for downloads, and the command line wins', async () => {
  const state = tempFolder()
  const config = join(state, 'daemon.conf')
  writeFileSync(
    config,
    'require-tree=true\ncontinue=true\nmax-overall-download-limit=1K\nsplit=8\nenable-rpc=true\n',
  )
  const daemon = await startDaemon({ state, flags: ['--continue=false'] })
  expect(await daemon.call('aria2.getGlobalOption')).toMatchObject({
    continue: 'false',
    'max-overall-download-limit': '1024',
  })
  const gid = await daemon.call('aria2.addUri', [NOWHERE], { pause: 'true' })
  expect(await daemon.call('aria2.getOption', gid)).toMatchObject({ 'require-tree': 'true' })
  expect(daemon.stderr()).toContain('split, enable-rpc')
  await daemon.stop()
  for (const line of ['dry-run=true', 'out=x', 'nonsense=1']) {
    writeFileSync(config, `${line}\n`)
    expect(await rootget(['daemon', 'start', '--foreground', '--state', state])).toMatchObject({
      code: 28,
      stderr: expect.stringMatching(/line 1: .*(is refused|is not a setting)/),
    })
  }
})
