// What a small file costs, and the set that runs many.
import { hash } from 'node:crypto'
import { readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { FileSet } from '../../src/download/file-set.js'
import { readInputList } from '../../src/link/input-list.js'
import { disk, temporaryFor } from '../../src/util/disk.js'
import { SCHEME_NAMES } from '../../src/verify/roots.js'
import { randomData, sha256 } from '../support/data.js'
import { rootget, start, tempFolder } from '../support/fixtures.js'
import { interrupted } from '../support/halfway.js'
import { CLI, until } from '../support/process.js'
import {
  begin,
  expectFile,
  fetched,
  KiB,
  MiB,
  mirrorOf,
  newClient,
  published,
  refused,
} from '../support/world.js'

const filesOf = (count) =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => [`${n}.bin`, randomData(20_000, n)]))

test.each([
  ['no hash', () => [[]], {}],
  ['no length', () => [[]], { headers: { 'content-length': undefined } }],
  ['a checksum', (file) => [[], { checksums: [sha256(file.data)] }], {}],
  ['a link', (file) => [[file.link]], {}],
  ['a root alone', (file) => [[file.urn]], {}],
])('with %s it costs one request, and no lock or checkpoint', async (_, trustOf, behaviour) => {
  const file = await published(100 * KiB)
  const mirror = await file.mirror(behaviour)
  const [inputs, options] = trustOf(file)
  const { open } = disk
  const opened = []
  onTestFinished(() => void (disk.open = open))
  disk.open = (path, ...rest) => (opened.push(path), open(path, ...rest))
  const { dir, urn } = await fetched(file.data, [...inputs, mirror.file], options)
  expect([mirror.requests.length, opened, readdirSync(dir), urn]).toEqual([1, [dir], ['f.bin'], file.urn])
})

test('of several mirrors, one is asked for a small file, and the next if it fails, lies or is silent', async () => {
  const file = await published(5000)
  const [first, second] = [await file.mirror(), await file.mirror()]
  await fetched(file.data, [file.link, first.file, second.file])
  expect([first.requests.length, second.requests.length]).toEqual([1, 0])
  for (const behaviour of [{ lie: true }, { handler: (x) => x.reply(404) }, { handler() {} }])
    await fetched(file.data, [file.link, (await file.mirror(behaviour)).file, second.file], {
      stallTimeoutMs: 600_000,
    })
})

test.each([
  ['no hash', () => [[]]],
  ['a checksum', (file) => [[], { checksums: [sha256(file.data)] }]],
  ['a link', (file) => [[file.link]]],
])('a large file comes by a link that is good for one request, with %s', async (_, trustOf) => {
  const file = await published(3 * MiB)
  let uses = 0
  const mirror = await file.mirror({
    rate: 6 * MiB,
    handler: (x) => (uses++ === 0 ? x.serve() : x.reply(410)),
  })
  const [inputs, options] = trustOf(file)
  await fetched(file.data, [...inputs, `${mirror.file}?token=once`], options)
})

test.each([
  ['no hash', () => [[]]],
  ['a checksum', (file) => [[], { checksums: [sha256(file.data)] }]],
  ['a link', (file) => [[file.link]]],
])(
  'a fresh link that is good for one request finishes a part, with %s, though all else is forbidden',
  async (_, trustOf) => {
    const file = await published(3 * MiB)
    const [inputs, options] = trustOf(file)
    const { dir } = await interrupted(file, inputs, options)
    let uses = 0
    const mirror = await file.mirror({
      rate: 4 * MiB,
      handler: (x) => (uses++ === 0 ? x.serve() : x.reply(403)),
    })
    await fetched(file.data, [...inputs, `${mirror.file}?token=once`], { ...options, dir })
  },
)

test('a limit holds a list of small files back too', async () => {
  const mirror = await mirrorOf({ files: filesOf(1) })
  const [client, stop] = [newClient({ downloadLimit: 100 }), new AbortController()]
  const { download, dir } = await begin([mirror.urlOf('0.bin')], { client, signal: stop.signal })
  await until(() => download.status().receivedBytes > 0)
  stop.abort()
  await expect(download.done).rejects.toMatchObject({ exitCode: 7 })
  expect(readdirSync(dir)).toEqual([])
})

test('a slow first reply is joined by other connections', async () => {
  const file = await published(3 * MiB)
  const mirror = await file.mirror({ rate: 3 * MiB })
  await fetched(file.data, [mirror.file])
  expect(mirror.peakConnections).toBeGreaterThan(2)
})

test('a small file that fails its checksum is not fetched again, and leaves nothing', async () => {
  const mirror = await (await published(5000)).mirror()
  const { error, files } = await refused([mirror.file], { checksums: [sha256('other')] })
  expect([error.exitCode, files, mirror.requests.length]).toEqual([32, [], 1])
})

test('a list shares its connections, and reads its checksum list once', async () => {
  const [files, cwd] = [filesOf(60), tempFolder()]
  const sums = Buffer.from(
    Object.entries(files)
      .map(([name, data]) => `${sha256(data)}  ${name}\n`)
      .join(''),
  )
  const mirror = await mirrorOf({ files: { ...files, SUMS: sums } })
  const input = Object.keys(files).map(mirror.urlOf).join('\n')
  expect(
    (await rootget(['get', '-i', '-', '-j', '4', '--checksum', mirror.urlOf('SUMS')], { cwd, input })).code,
  ).toBe(0)
  expect([mirror.requests.length, mirror.connections <= 4]).toEqual([61, true])
  for (const [name, data] of Object.entries(files)) expectFile(join(cwd, name), data)
})

test("an entry's own checksum is checked beside the command line's, not in its place", async () => {
  const [files, cwd] = [filesOf(3), tempFolder()]
  const sums = Buffer.from(`${sha256(files['0.bin'])}  0.bin\n${sha256('other')}  1.bin\n`)
  const mirror = await mirrorOf({ files: { ...files, SUMS: sums } })
  const input = Object.entries(files)
    .map(([name, data]) => `${mirror.urlOf(name)}\n checksum=md5=${hash('md5', data)}\n`)
    .join('')
  const { code, stderr } = await rootget(['get', '-i', '-', '--checksum', mirror.urlOf('SUMS')], {
    cwd,
    input,
  })
  expect([code, readdirSync(cwd).sort()]).toEqual([32, ['0.bin', '2.bin']])
  expect(stderr).toContain('has no checksum for "2.bin"')
})

test('the shortcut gives the same result as the usual way, and leaves it whatever needs deciding', async () => {
  const files = filesOf(4)
  const digest = `sha-256=:${hash('sha256', 'other', 'base64')}:`
  const mirror = await mirrorOf({
    files,
    handler: (x) => x.serve(x.path === '/3.bin' ? { headers: { 'repr-digest': digest } } : {}),
  })
  const entries = [sha256(files['0.bin']), sha256(files['1.bin']), sha256('other')].map(
    (hex, n) => `${mirror.url}${n}.bin\n checksum=sha-256=${hex}\n`,
  )
  const run = async (...flags) => {
    const cwd = tempFolder()
    writeFileSync(join(cwd, '1.bin'), files['1.bin'])
    const input = `${entries.join('')}${mirror.url}3.bin\n`
    const { stdout } = await rootget(['get', '-i', '-', '--json', ...flags], { cwd, input })
    const lines = stdout
      .replaceAll(cwd, '')
      .replace(/"seconds":[\d.e-]+/g, '')
      .trim()
      .split('\n')
    return [lines.sort(), readdirSync(cwd).sort()]
  }
  const short = await run()
  expect([short[1], mirror.requests.length]).toEqual([['0.bin', '1.bin'], 4])
  expect(short).toEqual(await run('--peer-timeout', '9'))
})

test.each([1, 2])('two entries with one name are a clash that is named, at -j %i', async (width) => {
  const files = { 'a/data': randomData(100, 'a'), 'b/data': randomData(100, 'b') }
  const [mirror, cwd] = [await mirrorOf({ files, delayMs: 20 }), tempFolder()]
  const { code, stderr } = await rootget(
    ['get', '-Z', `-j${width}`, ...Object.keys(files).map(mirror.urlOf)],
    { cwd },
  )
  expect([code > 0, stderr, readdirSync(cwd)]).toEqual([
    true,
    expect.stringMatching(/the same name.*out=/),
    ['data'],
  ])
})

test('a set takes entries only as it has room, widens for small files, and expands in place', async () => {
  const mirror = await mirrorOf({ files: filesOf(60), delayMs: 30 })
  const [client, dir] = [newClient(), tempFolder()]
  const [started, failures] = [[], []]
  let [taken, ended, mostAhead] = [0, 0, 0]
  const entry = (...names) => ({
    targets: () =>
      names.map((name) => ({
        name,
        mirrors: [{ url: mirror.urlOf(name) }],
        checksums: [],
        peers: [],
        trees: [],
        notes: [],
      })),
    expand: (targets) => targets.map(({ name }) => entry(name)),
    start: (target) => (started.push(target.name), client.download(target, { dir, maxTries: 1 })),
    done: () => void ended++,
    failed: (error) => void failures.push(error.exitCode),
  })
  const entries = [
    entry('0.bin', '1.bin'),
    entry('gone'),
    ...Array.from({ length: 58 }, (_, n) => entry(`${n + 2}.bin`)),
  ]
  const next = () => ((mostAhead = Math.max(mostAhead, taken - mirror.requests.length)), entries[taken++])
  await new FileSet({
    width: () => undefined,
    next: () => (taken < entries.length ? next() : undefined),
  }).drain()
  expect([ended, failures, readdirSync(dir).length]).toEqual([60, [3], 60])
  expect(started.indexOf('1.bin')).toBeLessThan(started.indexOf('6.bin'))
  expect([mostAhead <= 16, mirror.peakConnections > 5]).toEqual([true, true])
})

test.each(['\n', '\r\n', '\r'])(
  'a long list is read the same wherever it is cut, with %j between lines',
  (end) => {
    const text = Array.from(
      { length: 9000 },
      (_, n) => `http://h/${'é'.repeat(n % 7)}${n}${end} out=${n}${end}`,
    ).join('')
    for (const bytes of [Buffer.from(text), Buffer.from(`\ufeff${text}`, 'utf16le')]) {
      const entries = [...readInputList(bytes, 'list')]
      const isRight = ({ inputs, options, line }, n) =>
        inputs.join() === `http://h/${'é'.repeat(n % 7)}${n}` &&
        options.join() === `out,${n}` &&
        line === 2 * n + 1
      expect([entries.length, entries.every(isRight)]).toEqual([9000, true])
    }
  },
)

test.each(SCHEME_NAMES)('a small file is checked in memory against a %s root', async (scheme) => {
  for (const size of [1, 8192, 128 * KiB]) {
    const file = await published(size, { scheme })
    expect((await fetched(file.data, [file.link, (await file.mirror({ tree: null })).file])).verified).toBe(
      'segments',
    )
  }
})

test('what a crash left under the temporary name is cleared away', async () => {
  const [file, dir] = [await published(5000), tempFolder()]
  writeFileSync(temporaryFor(join(dir, 'f.bin')), 'half')
  await fetched(file.data, [(await file.mirror()).file], { dir })
  expect(readdirSync(dir)).toEqual(['f.bin'])
})

test("however many replies come, V8 spends nothing on optimizing undici's parser", async () => {
  const headers = Object.fromEntries(Array.from({ length: 100 }, (_, n) => [`x-field-${n}`, 'value']))
  const files = filesOf(300)
  const mirror = await mirrorOf({ files, headers })
  const input = Object.keys(files).map((name) => `${mirror.url}${name}\n`)
  const args = ['--trace-wasm-compilation-times', CLI, 'get', '-i', '-', '-q', '-d', tempFolder()]
  const { code, stdout } = await start(process.execPath, args, { input: input.join('') }).exited
  expect(code).toBe(0)
  expect(stdout).toContain('using Liftoff')
  expect(stdout).not.toContain('using TurboFan')
})
